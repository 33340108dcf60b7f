"""Training in torch."""

from pann_fem.train import layers
from pann_fem.train.fitting import Interrupted, fit
from pann_fem.train.freezing.freeze import freeze
from pann_fem.train.module import Module

__all__ = ["Interrupted", "Module", "fit", "freeze", "layers"]
