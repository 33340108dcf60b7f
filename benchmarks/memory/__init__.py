"""Materials with memory: measured tapes, a gel and DMA; synthetic families; and the cost of a step.

Parts: tape-cycles, gel-rates, vhb-tape, dma, bergstrom-boyce, ogden-roxburgh and cost.
"""

import warnings

from benchmarks.memory import families, measured
from benchmarks.scorecard import Scorecard
from pann_fem import PannWarning


def run(scorecard: Scorecard) -> None:
    warnings.simplefilter("ignore", PannWarning)
    for name, part in measured.PARTS.items():
        if scorecard.wants(name):
            part(scorecard)
    for name in families.KINDS:
        if scorecard.wants(name):
            families.run(scorecard, name)
    if scorecard.wants("cost"):
        from benchmarks.memory import cost

        cost.run(scorecard)
