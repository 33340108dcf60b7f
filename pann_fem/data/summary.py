"""A data set in a few lines, for the terminal."""

import re
from collections import Counter
from collections.abc import Iterable

from pann_fem.data.dataset import Dataset
from pann_fem.data.findings import findings


def gathered(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """A line for each kind of remark, from pairs of a label and a remark on it."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for label, text in remarks:
        kinds.setdefault(re.sub(r"-?\d[\d.e+-]*", "", text), []).append((label, text))
    return [
        f"{label}{f' (and {len(rest)} more)' if rest else ''}: {text}"
        for (label, text), *rest in kinds.values()
    ]


def summary(data: Dataset, *, with_findings: bool = True) -> list[str]:
    """What was read, what was dropped, and what no isotropic elastic law can fit."""
    modes = Counter(series.mode for series in data.series)
    kinds = ", ".join(f"{count} {mode.replace('_', ' ')}" for mode, count in modes.items())
    files = len({series.reading.source for series in data.series} - {""})
    line = f"Read {sum(len(series.F) for series in data.series):,} points in {kinds} series"
    line += f" from {files} file{'s' * (files > 1)}" * bool(files)
    if data.parameter_names:
        line += f", at {len(data.levels)} value(s) of {', '.join(data.parameter_names)}"
    lines = [f"{line}; stress {f'in {data.stress_unit}' if data.stress_unit else 'has no unit'}."]
    if len(data.series) == 1 or len({s.reading.steps[1:3] for s in data.series}) == 1:
        lines += [
            f"Took {'; '.join(steps)}." for steps in [data.series[0].reading.steps[1:3]] if steps
        ]
    flipped = [s.label for s in data.series if any("sign of" in step for step in s.reading.steps)]
    lines += [f"{line}." for line in gathered((label, "signs reversed") for label in flipped)]
    dropped: Counter[str] = Counter()
    for series in data.series:
        dropped.update(series.reading.dropped)
    if dropped:
        lines.append(f"Dropped rows: {', '.join(f'{n:,} {why}' for why, n in dropped.items())}.")
    found = gathered(findings(data)) if with_findings else []
    return lines + [f"No isotropic elastic law can fit this. {line}." for line in found]
