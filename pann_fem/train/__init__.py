"""Training in torch."""

from pann_fem.train.fitting import Interrupted, fit

__all__ = ["Interrupted", "fit"]
