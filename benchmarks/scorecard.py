"""The scorecard of a benchmark: each figure beside its target, on the terminal and as JSON."""

import json
import math
import os
import platform
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pann_fem._files import write_text

ROOT = Path(__file__).resolve().parents[1]


def megabytes(key: str) -> float:
    """A line of this process's status, such as its peak "VmHWM", in MiB; NaN except on Linux."""
    status = Path("/proc/self/status")
    found = re.search(rf"{key}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1024 if found else math.nan


@dataclass
class Scorecard:
    """Where a benchmark reports. Its pictures and resumable state go into `folder`."""

    folder: Path
    quick: bool = False
    only: tuple[str, ...] = ()
    figures: list[dict[str, Any]] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)

    def wants(self, part: str) -> bool:
        """Whether to run the named part of the benchmark."""
        self.parts.append(part)
        return not self.only or part in self.only

    def record(
        self,
        name: str,
        value: float,
        *,
        at_most: float | None = None,
        at_least: float | None = None,
    ) -> None:
        """Report a figure. One without a target is for information; a NaN misses any target."""
        value = float(value)
        met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
        bounds = {">=": at_least, "<=": at_most}
        target = ", ".join(f"{sign} {b:g}" for sign, b in bounds.items() if b is not None)
        verdict = "" if not target else "ok" if met else "SHORT"
        print(f"{name:<72} {value:>12.6g}  {target:<14} {verdict}".rstrip(), flush=True)
        self.figures.append(
            {
                "name": name,
                "value": value if math.isfinite(value) else None,
                "at_most": at_most,
                "at_least": at_least,
                "met": bool(met) if target else None,
            }
        )
        self._write()

    def finish(self) -> int:
        """Print the tally, and return the exit status."""
        if unknown := set(self.only) - set(self.parts):
            print(f"no part {sorted(unknown)}; there are: {', '.join(dict.fromkeys(self.parts))}")
            return 2
        verdicts = [figure["met"] for figure in self.figures if figure["met"] is not None]
        print(f"{sum(verdicts)} of {len(verdicts)} targets met; results are in {self.folder}")
        return 0 if all(verdicts) else 1

    def _write(self) -> None:
        machine = {"platform": platform.platform(), "cores": os.cpu_count()}
        content = {"quick": self.quick, "machine": machine, "figures": self.figures}
        name = "-".join(("figures", *self.only))
        write_text(self.folder / f"{name}.json", json.dumps(content, indent=1) + "\n")
