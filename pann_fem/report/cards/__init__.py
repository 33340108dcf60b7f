"""Classical constants that stand in for a model at one t, as input for other solvers."""

from collections.abc import Sequence

from pann_fem.law.model import Model
from pann_fem.report.cards import fitting, memory
from pann_fem.report.cards.fitting import Card
from pann_fem.report.cards.writing import text

__all__ = ["Card", "fit", "text"]


def fit(model: Model, t: Sequence[float], stretch: Sequence[float] | None = None) -> list[Card]:
    """The best stable card of each law, the best of all first; with memory, only that one.

    Args:
        stretch: The range of the principal stretches; by default that of the model's data.
    """
    if model.viscous or model.softens:
        return [memory.fit(model, t, stretch)]
    return fitting.fit(model, t, stretch)
