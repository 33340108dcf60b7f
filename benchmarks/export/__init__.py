"""The exported law in the real CalculiX and MFront, and what its C costs.

Parts: speed, calculix, cards, mfront and relaxation. All but the first install those programs on
first use.
"""

from benchmarks.export import calculix, mfront, relaxation, speed
from benchmarks.scorecard import Scorecard


def run(scorecard: Scorecard) -> None:
    parts = {
        "speed": speed.run,
        "calculix": calculix.user_material,
        "cards": calculix.stock_cards,
        "mfront": mfront.run,
        "relaxation": relaxation.run,
    }
    for name, part in parts.items():
        if scorecard.wants(name):
            folder = scorecard.folder / name
            folder.mkdir(exist_ok=True)
            part(scorecard, folder)
