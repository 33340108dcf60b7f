"""Curves and moduli of a model at any t, and the t that gives a modulus or a curve."""

from pann_fem.predict.forward import Curves, curves, moduli
from pann_fem.predict.inverse import Match, match_curve, match_modulus

__all__ = ["Curves", "Match", "curves", "match_curve", "match_modulus", "moduli"]
