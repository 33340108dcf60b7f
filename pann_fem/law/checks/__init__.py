"""The physics of a model: the paper's conditions (i) to (viii), and what an analyst asks."""

from pann_fem.errors import InputError
from pann_fem.law.checks import directions, passivity, sampled, signs
from pann_fem.law.checks.findings import CheckReport, Moduli
from pann_fem.law.checks.samples import draw, parameter_grid
from pann_fem.law.model import Model


def check(model: Model) -> CheckReport:
    """Examine a model's weights, and sample it inside and well outside its trained ranges.

    The samples are the same in every run. `passed` says whether no check failed, `table()` is
    for reading, and `to_json()` gives plain data.
    """
    if not isinstance(model, Model):
        raise InputError(f"check takes a model, as load returns it, not {model!r:.60}.")
    whole, model = model, model.instantaneous()
    inside, outside = draw(model, outside=False), draw(model, outside=True)
    findings = [signs.polyconvexity(model), signs.monotonicity(model)]
    findings += [c.examine(inside, outside) for c in sampled.conditions(model)]
    findings += passivity.findings(whole, inside, outside)
    t = parameter_grid(model)
    mu, K = model.shear_modulus(t), model.bulk_modulus(t)
    return CheckReport(
        tuple(sorted(findings, key=lambda finding: finding.position)),
        tuple(
            Moduli(dict(zip(model.parameter_names, row, strict=True)), shear, bulk)
            for row, shear, bulk in zip(t.tolist(), mu.tolist(), K.tolist(), strict=True)
        ),
        model.stress_unit,
        model.incompressible,
        {"inside": inside.description, "outside": outside.description},
        tuple(directions.at_rest(model, t)),
        whole.viscous,
    )
