"""One small model and one kind of element, so that the tests share their compiled forms."""

from dataclasses import replace

from pann_fem import Model
from tests.untrained import random_record


def model(**fields):
    return Model(replace(random_record("blend", width=2, t_width=2, materials=1), **fields))


STRIP = """
geometry = "plane_strain"
mixed = false
steps = 4

[mesh]
box = [2, 1]
cells = [4, 2]

[[material]]
model = "model.json"
t = "x / 2"

[[displacement]]
region = "xmin"
x = 0
y = 0

[[displacement]]
region = "xmax"
x = 0.4

[[probe]]
name = "middle"
point = [1, 1]
"""
