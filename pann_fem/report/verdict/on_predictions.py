"""The lines on what the law can predict: left-out data, its band, and the baselines."""

import math
from collections.abc import Iterator

from scipy.stats import ttest_1samp

from pann_fem._files import caption
from pann_fem.report.validation import combined
from pann_fem.report.verdict.lines import (
    FAILS,
    NOTE,
    POOR,
    WARNING,
    Content,
    Line,
    fitted_curves,
    percent,
)

_EQUAL = 1e-3  # errors that differ by less are alike


def is_uncertain(content: Content) -> bool:
    band = content["widest_band"]
    return bool(band and band["t"] and max(band["below"], band["above"]) > 2.0 * FAILS)


def between_settings(content: Content) -> Iterator[Line]:
    error = content["left_out_estimate"]
    what = "an inner setting"
    if (tried := content.get("left_out_mean", {}).get("network")) is not None:
        error = tried
        what = "a mode" if "mode" in content["left_out"][0] else what
    if error is not None:
        text = f"It misses {what} that is left out of the fit by {percent(error)} on average"
        text += ", by the fit's own estimate" * (tried is None)
        if error > FAILS and what != "a mode":
            yield WARNING, f"i{text[1:]}: measure more settings between these."
        else:
            yield NOTE, f"{text}."
    if widest := content["widest_band"]:
        where = f" is widest at {caption(widest['t'])}, where it" * bool(widest["t"])
        text = f"90 % band of the {widest.get('of', 'shear modulus')}{where}"
        text += f" is {percent(widest['below'])} below the law to {percent(widest['above'])} above"
        if not is_uncertain(content):
            yield NOTE, f"The {text}."
        elif widest.get("everywhere"):
            cure = "so add tests of another mode or direction, or more batches"
            yield NOTE, f"The {text}. It is hardly narrower at any setting, {cure}."
        else:
            yield NOTE, f"The {text}: measure a setting there before you rely on it."
        if content["assumed_scatter"]:
            text = "So few batches cannot tell how batches scatter, and the band assumes it"
            option = content.get("option_of_scatter", "--scatter")
            yield NOTE, f"{text}: state it with {option}, which is 0 for simulated data."
        elif (scatter := content["batch_scatter"] or 0.0) > _EQUAL:
            text = f"The band takes batches to scatter by {percent(scatter)}"
            yield NOTE, f"{text}. If you know of more, state it with --scatter."
    if best := content.get("next_test"):
        where = f" at {caption(best['t'])}" * bool(best["t"])
        gain = f"from ±{percent(best['before'])} to ±{percent(best['after'])} on average"
        if best["after"] > 0.97 * best["before"]:
            gain += ", since they are mostly the scatter between batches"
        yield NOTE, f"The test that would narrow the bands most is {best['test']}{where}: {gain}."
    if content["confounded"]:
        yield WARNING, f"{content['confounded']}."


def baselines(content: Content) -> Iterator[Line]:
    if "classical" not in content:
        return
    errors = content["left_out_mean"]
    curves = fitted_curves(content)
    if errors["network"] is None:
        errors = {m: combined([c["errors"].get(m) for c in curves]) for m in curves[0]["errors"]}
    errors = {method: error for method, error in errors.items() if error is not None}
    flagged = {row["law"]: row for row in reversed(content["classical"]) if row["flags"]}
    if (own := errors.pop("network", None)) is not None and errors:
        baseline = min(errors, key=errors.__getitem__)
        near = [m for m in errors if errors[m] <= min(max(1.1 * own, own + 0.002), POOR)]
        sound = [method for method in near if method not in flagged]
        baseline = min(sound, key=errors.__getitem__, default=baseline)
        best = "best sound" if sound and sound != near else "best"
        left_out = content["left_out_mean"]["network"] is not None
        what = "what is left out" if left_out else "the curves"
        text = f"The {best} baseline, {baseline}, misses {what} by {percent(errors[baseline])}"
        if sound:
            text += ": by this measure you need no network"
        elif own < errors[baseline] / 1.1 and own <= FAILS:
            real = all(_is_really_better(content, method) for method in errors)
            text += (
                ": the network is more accurate" if real else ": too near to tell which is better"
            )
        yield NOTE, f"{text}."
    for law, row in flagged.items():
        where = f" at {caption(row['t'])}" * bool(row["t"])
        yield NOTE, f"Beware of the constants of {law}{where}: it {' and '.join(row['flags'])}."


def _is_really_better(content: Content, method: str) -> bool:
    """Whether the network's errors are less than a method's, by a paired t-test at 5 %.

    A single case must halve the error.
    """
    left_out = content["left_out_mean"]["network"] is not None
    cases = (
        [row for row in content["left_out"] if row["inner"]] if left_out else fitted_curves(content)
    )
    gains = [
        math.log((case["errors"][method] + _EQUAL) / (case["errors"]["network"] + _EQUAL))
        for case in cases
    ]
    if min(gains) > math.log(2.0):
        return True
    return len(gains) > 1 and bool(ttest_1samp(gains, 0.0, alternative="greater").pvalue < 0.05)
