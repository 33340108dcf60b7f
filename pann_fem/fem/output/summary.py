"""The summary of a solve, and the tables and ParaView series that follow from it."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from pann_fem.drawing.plots import Plot
from pann_fem.fem.output import paraview, tables
from pann_fem.fem.output.gauges import Row
from pann_fem.fem.output.units import Units
from pann_fem.fem.solver.problem import Problem

VERSION = 1


def summarise(
    problem: Problem, units: Units, status: str, rows: list[Row], critical_points: list[Row]
) -> dict[str, Any]:
    """The content of summary.json."""
    error = problem.mesh_error
    dofmap = problem.state.function_space.dofmap
    mesh = problem.domain.mesh
    return {
        "version": VERSION,
        "status": status,
        "time": problem.time,
        "iterations": sum(row["iterations"] for row in rows),
        "geometry": problem.geometry,
        "degree": problem.degree,
        "mixed": problem.mixed,
        "linear": problem.newton.tangent.linear.method,
        "cells": mesh.topology.index_map(problem.domain.dim).size_global,
        "unknowns": dofmap.index_map.size_global * dofmap.index_map_bs,
        "ranks": mesh.comm.size,
        "stress_unit": units.stress,
        "length_unit": units.length,
        "bonded": [list(pair) for pair in problem.domain.bonds],
        "mesh_error": error and asdict(error) | {"position": error.position.tolist()},
        "outside_training": [asdict(excursion) for excursion in problem.watch.found],
        "critical_points": critical_points,
        "steps": rows,
    }


def series(rows: Sequence[Row], by_arc: bool) -> list[tuple[float, str]]:
    """Along an arc the time may fall, so there the steps go by their numbers."""
    listed = [(index, row) for index, row in enumerate(rows) if "file" in row]
    return [(index if by_arc else row["time"], row["file"]) for index, row in listed]


def text_files(summary: dict[str, Any], by_arc: bool) -> dict[str, bytes]:
    rows = summary["steps"]
    texts = {
        "summary.json": json.dumps(summary, indent=1) + "\n",
        "result.pvd": paraview.series(series(rows, by_arc)),
    }
    for name, keys in tables.TABLES.items():
        texts[name] = tables.table(tables.columns(rows, keys))
    if modes := [point["file"] for point in summary["critical_points"]]:
        texts["modes.pvd"] = paraview.series(list(enumerate(modes, 1)))
    return {name: text.encode(errors="backslashreplace") for name, text in texts.items()}


def curve_of(plot: Plot) -> dict[str, Any]:
    """An entry of "curves". None parts the pieces of a line."""
    x, y = ([None if np.isnan(v) else float(v) for v in one.values] for one in (plot.x, plot.y))
    labels = {"x_label": plot.x.label, "y_label": plot.y.label}
    return labels | {"logarithmic": plot.x.logarithmic, "x": x, "y": y}
