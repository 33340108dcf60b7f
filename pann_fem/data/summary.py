"""A data set in a few lines, for the terminal."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from pann_fem.data import origins
from pann_fem.data.dataset import Dataset
from pann_fem.data.findings import findings
from pann_fem.law.modes import EXPONENTS


def gathered(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """A line for each kind of remark, from pairs of a label and a remark on it."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for label, text in remarks:
        kinds.setdefault(re.sub(r"-?\d[\d.,e+-]*", "", text), []).append((label, text))
    return [
        f"{label}{f' (and {len(rest)} more)' if rest else ''}: {text}"
        for (label, text), *rest in kinds.values()
    ]


def ambiguities(data: Dataset) -> list[str]:
    """What may have been misread."""
    each = zip(data.series, origins.ambiguities(data), strict=True)
    remarks = ((one.label, text) for one, own in each for text in (*one.reading.ambiguities, own))
    return gathered((label, text) for label, text in remarks if text)


def _of_time(data: Dataset) -> Iterator[tuple[str, str]]:
    for series in data.series:
        for step in series.reading.steps:
            if step.startswith(("the time from", "the loading is")) or "thinned" in step:
                yield series.label, step


def summary(data: Dataset, *, with_findings: bool = True) -> list[str]:
    """What was read, what was dropped, and what no isotropic elastic law can fit."""
    modes = Counter(series.mode if series.hertz is None else "DMA" for series in data.series)
    kinds = ", ".join(f"{count} {mode.replace('_', ' ')}" for mode, count in modes.items())
    files = len({series.reading.source for series in data.series} - {""})
    line = f"Read {sum(len(series.F) for series in data.series):,} points in {kinds} series"
    line += f" from {files} file{'s' * (files > 1)}" * bool(files)
    if data.parameter_names:
        line += f", at {len(data.levels)} value(s) of {', '.join(data.parameter_names)}"
    unit = f"is in {data.stress_unit}" if data.stress_unit else "has no unit"
    lines = [f"{line}."]
    taken = {tuple(series.reading.steps[1:3]) for series in data.series}
    if len(taken) == 1 and (steps := taken.pop()):
        lines.append(f"Took {'; '.join(steps)}.")
    if any(series.in_order for series in data.series):
        lines += [f"{line}." for line in gathered(_of_time(data))]
    stretches = [s.F[:, 0, 0] for s in data.series if s.mode in EXPONENTS and s.hertz is None]
    if stretches:
        low, high = min(map(min, stretches)), max(map(max, stretches))
        lines.append(f"The stretch goes from {low:.3g} to {high:.3g}; the stress {unit}.")
    else:
        lines.append(f"The stress {unit}.")
    flipped = [s.label for s in data.series if any("sign of" in step for step in s.reading.steps)]
    lines += [f"{line}." for line in gathered((label, "signs reversed") for label in flipped)]
    dropped: Counter[str] = Counter()
    for series in data.series:
        dropped.update(series.reading.dropped)
    if dropped:
        lines.append(f"Dropped rows: {', '.join(f'{n:,} {why}' for why, n in dropped.items())}.")
    found = gathered(findings(data)) if with_findings else []
    return lines + [f"No isotropic elastic law can fit this. {line}." for line in found]
