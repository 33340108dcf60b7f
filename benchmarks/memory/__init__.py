"""Materials with memory: measured tapes, a gel and DMA; synthetic families; and the cost of a step.

Parts: tape-cycles, gel-rates, vhb-tape, dma, bergstrom-boyce, ogden-roxburgh and cost.
"""

import warnings

from benchmarks.memory import families
from benchmarks.scorecard import Scorecard
from pann_fem import PannWarning


def run(scorecard: Scorecard) -> None:
    warnings.simplefilter("ignore", PannWarning)
    for name in families.KINDS:
        if scorecard.wants(name):
            families.run(scorecard, name)
