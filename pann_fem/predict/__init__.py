"""Curves, moduli and histories of a model at any t, and the t that gives a modulus or a curve."""

from pann_fem.predict.dynamic import Sweep, sweep
from pann_fem.predict.forward import Curves, curves, moduli
from pann_fem.predict.in_time import History, creep, cycles, history, relaxation
from pann_fem.predict.inverse import Match, match_curve, match_modulus

__all__ = [
    "Curves",
    "History",
    "Match",
    "Sweep",
    "creep",
    "curves",
    "cycles",
    "history",
    "match_curve",
    "match_modulus",
    "moduli",
    "relaxation",
    "sweep",
]
