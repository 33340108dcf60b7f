"""Tables and study files."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from pann_fem._toml import read_toml
from pann_fem.data.arrays import curves, tensors
from pann_fem.data.dataset import merge
from pann_fem.data.writer import COMPONENTS


def _table(path):
    rows = [[c.strip() for c in r] for r in csv.reader(Path(path).read_text().splitlines()) if r]
    head = next(i for i, r in enumerate(rows) if len(r) > 1 and not r[0].startswith("#"))
    return dict(zip(rows[head], np.array(rows[head + 1 :]).T, strict=True))


def read(paths, *, parameters=()):
    parts = []
    for path in paths if isinstance(paths, list | tuple) else [paths]:
        if Path(path).suffix == ".toml":
            for entry in read_toml(path, version=1).tables("curves"):
                for file in sorted(Path(path).parent.glob(entry.get("files", str))):
                    c = _table(file)
                    if "pk1" in c:
                        x, y, unit = c["stretch"].astype(float), c["pk1"].astype(float), None
                    else:
                        x = 1 + c["Engineering Strain [-]"].astype(float)
                        y, unit = c["Engineering Stress (kPa)"].astype(float), "kPa"
                    t = entry.get("t", dict, None)
                    d = curves(entry.get("mode", str), x, y, t, stress_unit=unit)
                    parts.append(replace(d, series=(replace(d.series[0], label=file.name),)))
            continue
        c = _table(path)
        unit = next((k[5:-1] for k in c if k.startswith("P11 (")), None)
        c = {k.split(" (")[0]: v for k, v in c.items()}
        t = {name: c[name].astype(float) for name in parameters}
        if "F11" in c:
            F, P = (np.array([c[a + ij] for ij in COMPONENTS], float).T.reshape(-1, 3, 3) for a in "FP")
            parts.append(tensors(F, P, t, path=c.get("path"), stress_unit=unit))
            continue
        for mode in dict.fromkeys(c["mode"]):
            i = c["mode"] == mode
            x, y = c["stretch"][i].astype(float), c["stress"][i].astype(float)
            parts.append(curves(str(mode), x, y, {k: v[i] for k, v in t.items()}))
    return merge(parts)
