"""Whether a fitted law can be used, and if not, why and what to do. Terminal and page show this."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from scipy.stats import ttest_1samp

from pann_fem._files import caption, printable
from pann_fem.report.comparison import RANGES
from pann_fem.report.validation import combined

Content = dict[str, Any]
Line = tuple[str, str]
NOTE, WARNING, FAILED = "note", "warning", "failed"
# Errors: a failed fit; and one that is worth a warning, or too large for a baseline to be advised.
FAILS, POOR = 0.25, 0.1
# The logarithm of the factor by which the modulus at rest may differ from what the data allows.
_MODULUS_OFF = 0.15
# A last setting may be a real step by up to this factor. Beyond it, a wrong unit is likelier.
_STEP = 30.0
_AUXETIC = -0.1  # a Poisson's ratio that needs evidence
_LISTED = 4
_EQUAL = 1e-3  # errors that differ by less are alike


def percent(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{100 * value:.0f} %" if value >= 0.0995 else f"{100 * value:#.2g} %"


def verdict(content: Content) -> Content:
    """The "status", which is "usable", "warning" or "failed", and "lines" with their "level"."""
    parts = (_misfit, _ranges, _modulus, _memory, _between, _baselines, _open, _data, _physics)
    lines = [line for part in parts for line in part(content)]
    lines.sort(key=lambda line: (NOTE, WARNING, FAILED).index(line[0]))
    status = lines[-1][0].replace(NOTE, "usable")
    spans = [f"for {name} {low:g} to {high:g}" for name, (low, high) in content["ranges"].items()]
    where = spans if len(spans) < 2 else ["between the measured settings"]
    use = f"The law can be used {', '.join([*where, 'as far as the tests went'])}"
    if _is_uncertain(content):
        use += f", though it is uncertain near {caption(content['widest_band']['t'])}"
    last = {
        "usable": f"{use}.",
        WARNING: f"{use}; heed each warning.",
        FAILED: "Do not use this law until what failed is mended.",
    }[status]
    words = {NOTE: "", WARNING: "Warning: ", FAILED: "FAILED: "}
    said = [{"level": level, "text": printable(words[level] + text)} for level, text in lines]
    return {
        "status": status,
        "lines": [*said, {"level": status, "text": printable(f"Verdict: {last}")}],
    }


def name_of(curve: Content) -> str:
    """A curve in words, such as "uniaxial, axis 2 at thinner = 50"."""
    mode = curve["label"] if curve["mode"] == "tensor" else curve["mode"].replace("_", " ")
    if curve["mode"] == "biaxial" and "history" not in curve:
        mode += " to " + " × ".join(
            f"{max(x, key=lambda x: abs(x - 1)):.3g}" for x in curve["mean"]["x"]
        )
    mode = " ".join(filter(None, [mode, curve.get("history")]))
    test = ", ".join(filter(None, [mode, curve["setup"]]))
    return " at ".join(filter(None, [test, caption(curve["t"])]))


def _listed(texts: Sequence[str]) -> str:
    more = len(texts) - _LISTED
    return "; ".join(texts[:_LISTED]) + f"; and {more} more" * (more > 0)


def _first_of(name: str, count: int) -> str:
    return name + f" (and {count - 1} more)" * (count > 1)


def _error(curve: Content) -> float:
    return math.inf if curve["errors"]["network"] is None else curve["errors"]["network"]


def _pooled(curves: Sequence[Content]) -> float:
    """‖model − data‖ / ‖data‖ over all their states, so that large stresses count most."""
    misses = (_error(curve) * curve["size"] for curve in curves)
    return math.hypot(*misses) / math.hypot(*(curve["size"] for curve in curves))


def _fitted(content: Content) -> list[Content]:
    """The curves that the law was meant to follow, the worst first."""
    curves = [curve for curve in content["curves"] if not curve["outlier"]] or content["curves"]
    return sorted(curves, key=_error, reverse=True)


def _misfit(content: Content) -> Iterator[Line]:
    curves = _fitted(content)
    kind = "incompressible" if content["incompressible"] else "compressible"
    kind += f", {content['symmetry']}" * (content["symmetry"] != "isotropic")
    other = "other " * (len(curves) < len(content["curves"]))
    text = f"The {kind} law misses the {other}measured curve{'s' * (len(curves) > 1)} by "
    text += percent(combined([_error(curve) for curve in curves]))
    worst = f", and the worst ({name_of(curves[0])}) by {percent(_error(curves[0]))}"
    yield NOTE, text + worst * (len(curves) > 1) + "."
    for outlier in content["outliers"]:
        ratio, used = outlier["ratio"], outlier["used"]
        text = (
            f"the tests at {caption(outlier['t'])} are {ratio:.3g} times as stiff as the other "
            f"settings imply, and the law {'follows' if used else 'ignores'} them. Check their "
            "unit, their size and their t, or leave them out."
        )
        yield WARNING if used and 1.0 / _STEP < ratio < _STEP else FAILED, text
    # A path of whole tensors may bear next to no stress, so it fails only with its whole setting.
    tensors: dict[str, list[Content]] = {}
    for curve in (curve for curve in curves if curve["mode"] == "tensor"):
        tensors.setdefault(caption(curve["t"]), []).append(curve)
    pooled = {t: _pooled(own) for t, own in tensors.items()}
    if len(paths := [curve for own in tensors.values() for curve in own]) > 1:
        yield (
            NOTE,
            f"With all states of the tensor paths taken together: {percent(_pooled(paths))}.",
        )
    far = [curve for curve in curves if _error(curve) > FAILS]
    fails = any(c["mode"] != "tensor" or pooled[caption(c["t"])] > FAILS for c in far)
    soft = [c for c in curves if c["softening"] > max(0.02, min(_error(c) / 3.0, POOR))]
    soft = soft if content["symmetry"] == "isotropic" and not content["foam"] else []
    if far:
        cure = "Check their units, signs and values of t, and look at them with --report."
        if not fails:
            cure = "These paths bear little stress beside the others at their t."
        elif content["foam"] or content["anisotropic"] or soft or _remembers(content):
            cure = "The likely cause is named above."
        elif (content["batch_scatter"] or 0.0) > POOR:
            cure = (
                f"The batches scatter by {percent(content['batch_scatter'])} about their trend, "
                "which the law follows. If each setting is a material of its own, give --scatter 0."
            )
            fails = not all((curve["error_of_shape"] or 0.0) < POOR for curve in far)
        named = _listed([f"{name_of(curve)} ({percent(_error(curve))})" for curve in far])
        yield (
            FAILED if fails else WARNING,
            f"the law misses by over {percent(FAILS)}: {named}. {cure}",
        )
    limit = POOR + 2.0 * (content["batch_scatter"] or 0.0)
    if content["constraints"] and curves[0]["mode"] != "tensor" and _error(curves[0]) > limit:
        text = f"{name_of(curves[0])} is missed by {percent(_error(curves[0]))}: check that the "
        yield WARNING, text + f"material is {' and '.join(content['constraints'])}."
    if soft:
        text = (
            f"polyconvexity is the limit in {_first_of(name_of(soft[0]), len(soft))}. The curve "
            f"softens, and no stable {kind} law comes nearer to it than "
            f"{percent(soft[0]['softening'])}. If that is damage, yield or buckling, keep the part "
            "before it with 'stretch_range'."
        )
        yield WARNING, text


def _ranges(content: Content) -> Iterator[Line]:
    curves = _fitted(content)
    errors = {name: error for name, error in content["by_range"].items() if error is not None}
    if len(errors) > 1:
        parts = ", ".join(f"{percent(error)} {name}" for name, error in errors.items())
        yield NOTE, f"By stretch (1/stretch in compression): {parts}."
    missed = [
        (part["beyond_noise"], f"{name_of(curve)}, stretches {name} ({percent(part['error'])})")
        for curve in curves
        if curve["mode"] != "tensor" and _error(curve) <= FAILS
        for name, part in curve["ranges"].items()
        if part["beyond_noise"] > POOR + _error(curve)
    ]
    if missed:
        text = (
            "a part of a curve is missed by far more than the whole: "
            f"{_listed([text for _, text in sorted(missed, reverse=True)])}. If your part works "
            "there, check the start of those tests, and fit that range alone with 'stretch_range'."
        )
        yield WARNING, text


def _modulus(content: Content) -> Iterator[Line]:
    curves = [curve for curve in _fitted(content) if curve["at_rest"] and _error(curve) <= FAILS]
    if not curves:
        return
    curve = max(curves, key=lambda c: (c["at_rest"]["off"], abs(_log_ratio(c["at_rest"]))))
    rest = curve["at_rest"]
    unit = f" {content['stress_unit']}" * bool(content["stress_unit"])
    what = "shear modulus at rest" if content["symmetry"] == "isotropic" else "law's secant slope"
    both = (
        f"{what} is {rest['law']:.3g}{unit}, and the data's secant to a strain of "
        f"{rest['strain']:.2g} gives {rest['secant']:.3g}{unit} ({name_of(curve)}"
        f"{', where they agree least' * (len(curves) > 1)})."
    )
    if rest["off"] > _MODULUS_OFF:
        text = (
            f"the {both} If the tests began with slack, a preload or a zero that was off, set "
            "slack = true, preload = true or tare = true in a study file."
        )
        yield WARNING, text
    else:
        yield NOTE, f"The {both}"


def _remembers(content: Content) -> bool:
    return any("--viscous" in line for line in content["findings"])


def _memory(content: Content) -> Iterator[Line]:
    if not (memory := content["memory"]):
        return
    counts = {
        "viscous": (memory["branches"], "Maxwell branch", "es"),
        "mullins": (memory["softening_terms"], "softening term", "s"),
    }
    each = [counts[name] for name in counts if name in memory["asked"] or counts[name][0]]
    kept = " and ".join(f"{n or 'no'} {word}{plural * (n > 1)}" for n, word, plural in each)
    yield NOTE, f"The data needs {kept}."
    lacking = {
        "viscous": "one loading cannot tell viscosity from elasticity: add a hold or another rate.",
        "mullins": "no test unloads, so nothing tells of softening: add cycles that grow.",
    }
    yield from ((WARNING, lacking[name]) for name in memory["hidden"] if name in memory["asked"])
    if memory["duration"]:
        text = (
            f"At every setting, the tests tell of times from {memory['fastest']:.2g} s to "
            f"{memory['duration']:.3g} s. What is much faster or slower is assumed, and so are the "
            "instantaneous and the equilibrium law."
        )
        yield NOTE, text
    others = [f"--{name}" for name in counts if name not in memory["asked"]]
    if (error := combined([_error(curve) for curve in _fitted(content)]) or 0.0) > POOR:
        cure = f"try {others[0]} too, or " if others else ""
        text = (
            f"the histories are missed by {percent(error)}: {cure}check that each specimen was new."
        )
        yield WARNING, text


def _log_ratio(rest: Content) -> float:
    return math.log(rest["secant"] / rest["law"])


def _is_uncertain(content: Content) -> bool:
    band = content["widest_band"]
    return bool(band and band["t"] and max(band["below"], band["above"]) > 2.0 * FAILS)


def _between(content: Content) -> Iterator[Line]:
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
        cure = ": measure a setting there before you rely on it" * _is_uncertain(content)
        yield NOTE, f"The {text}{cure}."
        if content["assumed_scatter"]:
            text = "So few batches cannot tell how batches scatter, and the band assumes it"
            yield NOTE, f"{text}: state it with --scatter, which is 0 for simulated data."
    if best := content.get("next_test"):
        where = f" at {caption(best['t'])}" * bool(best["t"])
        gain = f"from ±{percent(best['before'])} to ±{percent(best['after'])} on average"
        if best["after"] > 0.97 * best["before"]:
            gain += ", since they are mostly the scatter between batches"
        yield NOTE, f"The test that would narrow the bands most is {best['test']}{where}: {gain}."
    if content["confounded"]:
        yield WARNING, f"{content['confounded']}."


def _baselines(content: Content) -> Iterator[Line]:
    if "classical" not in content:
        return
    errors = content["left_out_mean"]
    curves = _fitted(content)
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
    cases = [row for row in content["left_out"] if row["inner"]] if left_out else _fitted(content)
    gains = [
        math.log((case["errors"][method] + _EQUAL) / (case["errors"]["network"] + _EQUAL))
        for case in cases
    ]
    if min(gains) > math.log(2.0):
        return True
    return len(gains) > 1 and bool(ttest_1samp(gains, 0.0, alternative="greater").pvalue < 0.05)


def _open(content: Content) -> Iterator[Line]:
    if assumed := [test for test, twin in content["never_measured"].items() if not twin]:
        yield NOTE, f"Never measured, and so assumed: {', '.join(assumed)}."
    if axes := " or ".join(content["untested_axes"]):
        yield NOTE, f"No test loaded axis {axes}: along it the law is assumed to be near isotropy."
    if not content["incompressible"] and not content["volume_measured"]:
        text = (
            "Poisson's ratio is unknown, since no test shows a change of volume, and the law's is "
            "an assumption. Set poissons_ratio in a study file, or add lateral strains."
        )
        ratio = min(row["poisson_ratio"] or 0.0 for row in content["checks"]["moduli"])
        if ratio < _AUXETIC:
            yield FAILED, f"{text} At {ratio:.2g}, the law widens when it is pulled."
        else:
            yield WARNING, text


def _data(content: Content) -> Iterator[Line]:
    meant = {"energy": "per undeformed volume, and zero at rest", "tangent": "dP_ij / dF_kl"}
    for name, error in content["beside_stresses"].items():
        text = f"law misses the given {name} by {percent(error)}"
        if error > POOR:
            yield WARNING, f"the {text}: check that it is {meant[name]}."
        else:
            yield NOTE, f"The {text}."
    if moved := content["origins"]:
        strain = max(abs(one["strain"]) for one in moved)
        what = f"by up to {percent(strain)} of strain" if strain else "in its stress"
        text = (
            f"The origin of {_first_of(moved[0]['label'], len(moved))} was moved {what}, since the "
            "start shows slack or a zero that is off; slack = false or tare = false keeps it."
        )
        yield NOTE, text
    if content["foam"]:
        text = (
            f"this looks like a foam ({content['foam']}). Its compression has a plateau, "
            "which only a compressible material has. In a study file, set poissons_ratio = 0 or "
            "its true value, or give lateral strains. --compressible alone leaves that ratio open."
        )
        yield WARNING, text
    for line in content["findings"]:
        law = "isotropic elastic" if content["symmetry"] == "isotropic" else "elastic"
        yield WARNING, f"no {law} law can fit this. {line}."
    for line in content["doubts"]:
        yield WARNING, f"check how this was read. {line}."


def _physics(content: Content) -> Iterator[Line]:
    checks = content["checks"]["checks"]
    for status, level in (("fail", FAILED), ("warning", WARNING)):
        if names := [check["name"] for check in checks if check["status"] == status]:
            yield level, f"physics checks are not passed: {', '.join(names)}. See 'pann-fem check'."
    if all(check["status"] != "fail" for check in checks):
        passed = sum(check["status"] == "pass" for check in checks)
        yield NOTE, f"{passed} physics checks pass, and none fails."


def by_range(curves: Sequence[Content]) -> dict[str, float | None]:
    """The error in each range of stretch, over the curves that reach it."""
    fitted = [curve["ranges"] for curve in curves if not curve["outlier"]]
    return {name: combined([r[name]["error"] for r in fitted if name in r]) for name in RANGES}
