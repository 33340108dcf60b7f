"""Damaged and oversized files end in an InputError, or in finite data."""

import io
import random
import re
import warnings
import zipfile

import numpy as np
import pytest

from pann_fem import InputError
from pann_fem.data.summary import summary
from tests.data.synthetic import text
from tests.data.test_cleaning import BACK, P, X, record
from tests.data.test_layouts import FILES, PLAIN, RAW_FILES, SIZE, workbook
from tests.data.test_study import LONG

PIECES = [
    *'\n,;\t "#%-.()0\0', "1e308", "1e-320", "nan", "inf", "1,234", "²", "٣", "\ufeff", "mode",
    "Total", "stress", "lateral strain", "true strain", "(kPa)", "\n1,0\n", "\n\nstretch,stress\n",
    "1e29", "id",
]  # fmt: skip
KEYS = [
    "slack = true", "slack = 1e30", "preload = true", "preload = 0.3", "tare = true", "cycle = -1",
    'branch = "mean"', 'branch = "unloading"', 'branch = "all"', "compression = true",
    "header = 2", "compression = false", "strain = 1\nstress = 2",
    "stretch = [1, 2]\nstress = [2, 1]", "block = 2", "lateral_strain = 3", 't = { a = "stress" }',
    "test = 1", "lines = [3, 5]", 'decimal = ","', 'delimiter = " "', 'strain_measure = "true"',
    "where = { stretch = { max = 1.2 } }", "stretch_range = [1.5, 1.6]", 'encoding = "utf-16"',
    'stress_measure = "true"', "rupture = false",
]  # fmt: skip
TENSORS = ",".join(f"{a}{i}{j}" for a in "FP" for i in "123" for j in "123") + "".join(
    f"\n{x},0,0,0,1,0,0,0,1,{x - 1},0,0,0,0,0,0,0,0" for x in (1, 2, 3)
)
SEEDS = [
    *((content, ()) for content in (*FILES.values(), LONG, TENSORS, record((X, P), BACK, (X, P)))),
    *((content, SIZE) for content in RAW_FILES.values()),
]


def mutated(raw, rng):
    for _ in range(rng.randrange(4)):
        a = rng.randrange(len(raw) + 1)
        b = a + rng.choice([0, 1, 3, 10, 100, 10_000])
        lines = raw.split(b"\n")
        piece = rng.choice(PIECES).encode()
        raw = rng.choice(
            [
                raw[:a] + piece + raw[b:],
                raw[:a] + raw[a:b] * 2 + raw[b:],
                b"\n".join(rng.sample(lines, len(lines))),
                b"\n".join(lines[:2] + rng.sample(lines, min(3, len(lines)))),
                re.sub(rb"\d[\d.]+", lambda m, p=piece: p if rng.random() < 0.05 else m[0], raw),
            ]
        )
    return raw


def survives(study, content, keys, mode="uniaxial", name="test.csv"):
    """Whether the file was read."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            data = study(content, *keys, mode=mode, name=name, ambiguities="ignore")
        except InputError as error:
            assert "\n" not in str(error)
            return False
        summary(data)
    for series in data.series:
        assert len(series.F) and (np.linalg.det(series.F) > 0).all()
        assert np.isfinite(series.F).all() and np.isfinite(series.t).all()
        assert np.isfinite(series.P).any(axis=(1, 2)).all() and not np.isinf(series.P).any()
    return True


def case(seed):
    rng = random.Random(seed)
    content, keys = rng.choice(SEEDS)
    raw = mutated(content.encode() if isinstance(content, str) else content, rng)
    mode = rng.choice(
        ["uniaxial"] * 6 + ["biaxial", "simple_shear", "confined", "volumetric", None]
    )
    return raw, (*keys, *rng.sample(KEYS, rng.randrange(3))), mode


def test_mutated_tables(study):
    assert 50 < sum(survives(study, *case(seed)) for seed in range(300)) < 250


def course(seed):
    """A record of a few random strokes, for the cleaning to cope with."""
    rng = random.Random(seed)
    knots = [
        [rng.choice([0, 0, 0.5, 1, -0.5, 1e-9]) for _ in range(4)] for _ in range(rng.randint(2, 6))
    ]
    at = np.linspace(0, len(knots) - 1, rng.choice([2, 3, 4, 6, 11, 41]))
    columns = [np.interp(at, range(len(knots)), column) for column in np.transpose(knots)]
    mode = rng.choice(["uniaxial", "uniaxial", "compression", "simple_shear", "biaxial"])
    header = "strain x,stress x,strain y,stress y" if mode == "biaxial" else "strain,stress,a,b"
    keys = rng.sample(KEYS[:11], rng.randrange(3))
    return text(header, *columns), keys, mode


def test_random_courses(study):
    assert 20 < sum(survives(study, *course(seed)) for seed in range(200)) < 180


def rezipped(change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(data=1))) as old, zipfile.ZipFile(file, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return file.getvalue()


def test_mutated_workbooks(study):
    rng = random.Random(0)
    books = [
        rezipped(lambda _, xml: mutated(xml, rng) if rng.random() < 0.2 else xml) for _ in range(20)
    ]
    assert 0 < sum(survives(study, book, (), name="a.xlsx") for book in books) < 20


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "1,2\n" * 1_000_001, "1,000,000 rows"),
        (lambda: PLAIN + "1," * 3000, "2,000 columns"),
        (lambda: PLAIN + ("," * 1000 + "\n") * 10_000, "10,000,000 cells"),
        (lambda: "1,2\nx\n" * 5001, "5,000 times"),
        (
            lambda: rezipped(lambda n, xml: xml + b"<c/>" * 2**22 * ("sheet2" in n)),
            "2,000,000 cells",
        ),
        (lambda: rezipped(lambda n, xml: xml + b" " * 2**27 * ("sheet2" in n)), "unpacks to more"),
        (lambda: rezipped(lambda _, xml: xml.replace(b'r="24"', b'r="999999999999"')), "rows"),
    ],
)
def test_limits(study, make, message):
    with pytest.raises(InputError, match=message):
        study(make())


def test_a_huge_file_is_refused_unread(study, tmp_path):
    with (tmp_path / "test.csv").open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(InputError, match="64 MiB"):
        study(None)


def test_entities_in_a_workbook_are_not_expanded(study):
    levels = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(10))
    doctype = f'<!DOCTYPE x [<!ENTITY e0 "1">{levels}]><worksheet'.encode()
    book = rezipped(
        lambda _, xml: xml.replace(b"<worksheet", doctype).replace(b"<v>0<", b"<v>&e10;<")
    )
    with pytest.raises(InputError, match="damaged"):
        study(book)
