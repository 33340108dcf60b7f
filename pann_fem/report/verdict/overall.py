"""The verdict as the terminal and the page show it: all its lines, and the last word."""

from collections.abc import Callable, Iterator, Sequence

from pann_fem._files import caption, printable
from pann_fem.report.verdict.lines import (
    FAILED,
    NOTE,
    WARNING,
    Content,
    Line,
)
from pann_fem.report.verdict.on_predictions import baselines, between_settings, is_uncertain
from pann_fem.report.verdict.on_the_data import assumptions, readings
from pann_fem.report.verdict.on_the_fit import (
    memory_terms,
    misfit,
    misfit_by_range,
    modulus_at_rest,
)

OF_CURVES = (
    *(misfit, misfit_by_range, modulus_at_rest, memory_terms),
    *(between_settings, baselines, assumptions, readings),
)


def verdict(
    content: Content, parts: Sequence[Callable[[Content], Iterator[Line]]] = OF_CURVES
) -> Content:
    """The "status", which is "usable", "warning" or "failed", and "lines" with their "level"."""
    lines = [line for part in (*parts, physics) for line in part(content)]
    lines.sort(key=lambda line: (NOTE, WARNING, FAILED).index(line[0]))
    status = lines[-1][0].replace(NOTE, "usable")
    spans = [f"for {name} {low:g} to {high:g}" for name, (low, high) in content["ranges"].items()]
    where = spans if len(spans) < 2 else ["between the measured settings"]
    use = f"The law can be used {', '.join([*where, 'as far as the tests went'])}"
    if is_uncertain(content):
        widest = content["widest_band"]
        place = "at all settings" if widest.get("everywhere") else f"near {caption(widest['t'])}"
        use += f", though it is uncertain {place}"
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


def physics(content: Content) -> Iterator[Line]:
    checks = content["checks"]["checks"]
    for status, level in (("fail", FAILED), ("warning", WARNING)):
        if names := [check["name"] for check in checks if check["status"] == status]:
            yield level, f"physics checks are not passed: {', '.join(names)}. See 'pann-fem check'."
    if all(check["status"] != "fail" for check in checks):
        passed = sum(check["status"] == "pass" for check in checks)
        yield NOTE, f"{passed} physics checks pass, and none fails."
