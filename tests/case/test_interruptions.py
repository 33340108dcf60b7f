"""Kills, full disks and faults, on one rank and on several."""

import errno
import fcntl
import json
import os
import threading

import meshio
import numpy as np
import pytest

from pann_fem import InputError
from pann_fem.fem import Results, solve_case
from pann_fem.fem.case.reader import Case
from tests.case.test_results import series
from tests.solver.cases import STRIP

# Runs the command, with the statement argv[1] in the midst of writing the step at time 0.75.
SABOTAGED = """
import os, sys
from mpi4py import MPI
from pann_fem.cli import main
from pann_fem.fem import Results
rank = MPI.COMM_WORLD.rank
record = Results._append
def append(self, step):
    record(self, step)
    if step.time == 0.75:
        exec(sys.argv[1])
Results._append = append
status = main(sys.argv[2:])
assert "torch" not in sys.modules
sys.exit(status)
"""


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def numbers(summary):
    return [
        value
        for step in summary["steps"]
        for value in (step["time"], *step["reactions"]["xmax"], *step["probes"]["middle"])
    ]


def stop_at(monkeypatch, time):
    record = Results.record

    def record_and_stop(self, step):
        record(self, step)
        if step.time == time:
            raise KeyboardInterrupt

    monkeypatch.setattr(Results, "record", record_and_stop)


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_a_killed_solve_spares_the_old_result_and_resumes_on_two_ranks(case, python):
    path = case(STRIP.replace("x / 2", "x"))
    folder, expected = path.with_name("case-results"), solve_case(path, quiet=True)
    before = contents(folder)
    killed = python("-c", SABOTAGED, "os.kill(os.getpid(), 9)", "solve", path)
    assert killed.returncode == -9
    assert before.items() <= contents(folder).items()

    resumed = python("-c", SABOTAGED, "pass", "solve", path, ranks=2)
    assert resumed.returncode == 0, resumed.stderr
    assert resumed.stdout.count("resuming the interrupted solve at time 0.5") == 1
    assert resumed.stdout.count("iterations") == 2
    assert resumed.stderr.count("outside its training data") == 1
    summary = json.loads((folder / "summary.json").read_text())
    assert numbers(summary) == pytest.approx(numbers(expected), rel=1e-8, abs=1e-12)
    assert [file.suffix for file in series(folder).values()] == [".vtu"] * 3 + [".pvtu"] * 2
    assert all(file.exists() for file in series(folder).values())
    assert len(list(folder.glob("steps-*"))) == 1


def test_a_fault_on_one_rank_ends_both_and_one_rank_resumes(case, python, solve):
    path = case()
    fault = "if rank == 1: raise ZeroDivisionError('on one rank')"
    result = python("-c", SABOTAGED, fault, "solve", path, ranks=2, timeout=120)
    assert result.returncode != 0
    assert "on one rank" in result.stderr
    status, progress, _ = solve(path)
    assert status == 0
    assert "resuming" in progress
    summary = json.loads((path.with_name("case-results") / "summary.json").read_text())
    assert numbers(summary) == pytest.approx(numbers(solve_case(path)), rel=1e-8, abs=1e-12)


def test_a_rank_without_cells_and_errors_that_are_said_once(case, python):
    one_cell = STRIP.replace("[4, 2]", "[1, 1]")
    paths = [
        case(one_cell),
        case(STRIP.replace("x / 2", "sqrt(x - 0.2)"), "only-on-the-left.toml"),
        case(one_cell.replace("x = 0.4", "x = -3\ny = 0"), "crushed.toml"),
    ]
    script = (
        "import sys; from pann_fem.cli import main\n"
        "assert [main(['solve', path]) for path in sys.argv[1:]] == [0, 2, 1]"
    )
    result = python("-c", script, *paths, ranks=2)
    assert result.returncode == 0, result.stderr
    first, second, third = result.stderr.splitlines()
    assert "not finite" in first
    assert "too coarse" in second
    assert "no convergence" in third
    summary = json.loads((paths[0].with_name("case-results") / "summary.json").read_text())
    assert summary["ranks"] == 2
    assert numbers(summary) == pytest.approx(numbers(solve_case(paths[0])), rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("change", ["loads", "fresh", "damage"])
def test_only_a_sound_state_of_the_same_case_is_resumed(case, solve, monkeypatch, change):
    path = case()
    with monkeypatch.context() as patch:
        stop_at(patch, 0.5)
        assert solve(path)[0] == 130
    folder = path.with_name("case-results")
    assert list(series(folder)) == [0.0, 0.25, 0.5]
    if change == "loads":
        case(STRIP.replace("x = 0.4", "x = 0.3"))
    if change == "damage":
        (state,) = folder.glob("steps-*/state-*")
        state.write_bytes(state.read_bytes()[:-50])
    status, progress, _ = solve(path, *["--fresh"] * (change == "fresh"))
    assert status == 0
    assert progress.count("iterations") == 4


@pytest.mark.parametrize("writes", [0, 3, 9, 18, 21])
def test_a_full_disk_spares_the_old_result(case, solve, monkeypatch, writes):
    path = case()
    solve(path)
    before = contents(path.with_name("case-results"))
    stored = set()

    def fsync(file):
        stored.add((os.fstat(file).st_ino, os.fstat(file).st_mtime_ns))
        if len(stored) > writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    status, _, errors = solve(case(STRIP.replace("x = 0.4", "x = 0.3")))
    assert status == 1
    assert "No space left" in errors
    assert before.items() <= contents(path.with_name("case-results")).items()


def test_a_case_knows_the_files_behind_its_field(case, tmp_path):
    def piece(values):
        x = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]]
        meshio.Mesh(x, [("quad", [[0, 1, 2, 3]])], {"a": np.array(values)}).write(
            tmp_path / "0.vtu"
        )

    (tmp_path / "t.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints>'
        '<PDataArray type="Int64" NumberOfComponents="3"/></PPoints><PPointData>'
        '<PDataArray type="Float64" Name="a"/></PPointData><Piece Source="0.vtu"/>'
        "</PUnstructuredGrid></VTKFile>"
    )
    path, keys = case(STRIP.replace('"x / 2"', '{ file = "t.pvtu" }')), []
    for values in ([0.0, 1.0, 1.0, 0.0], [1.0, 0.0, 0.0, 1.0], [0.0, 1.0, 1.0, 0.0]):
        piece(values)
        keys.append(Case(path).fingerprint())
    assert keys[0] == keys[2] != keys[1]
    (tmp_path / "0.vtu").unlink()
    with pytest.raises(InputError, match=r"0\.vtu"):
        Case(path)


def test_cases_that_share_a_folder_keep_their_results(case, solve, monkeypatch, tmp_path):
    out = tmp_path / "out"
    a, b, c = (
        case(STRIP.replace("0.4", u), f"{n}.toml")
        for n, u in zip("abc", ("0.1", "0.2", "0.3"), strict=True)
    )
    solve(a, "--out", out)
    table = (out / "reactions.csv").read_bytes()
    with monkeypatch.context() as patch:
        stop_at(patch, 0.5)
        solve(b, "--out", out)
    errors = solve(c, "--out", out)[2]
    (kept,) = (path.parent for path in out.glob("steps-*/summary.json"))
    assert f"a.toml, which is now in {kept}" in errors
    assert (kept / "reactions.csv").read_bytes() == table
    assert "resuming" in solve(b, "--out", out)[1]
    for folder in (out, kept):
        assert [file.exists() for file in series(folder).values()] == [True] * 5
    solve(a, "--out", out)
    assert not kept.exists()
    assert len(list(out.glob("steps-*"))) == 3


def test_a_folder_takes_one_solve_at_a_time(case, python):
    path = case()
    with Results(Case(path).problem(), path.with_name("case-results")):
        second = python("-m", "pann_fem", "solve", path)
    assert second.returncode == 2
    assert "another solve is writing" in second.stderr


def test_a_solve_waits_for_the_lock_of_a_process_that_is_ending(case):
    path = case()
    problem, folder = Case(path).problem(), path.with_name("case-results")
    folder.mkdir()
    ending = os.open(folder, os.O_RDONLY)
    fcntl.flock(ending, fcntl.LOCK_EX)
    threading.Timer(0.5, os.close, [ending]).start()
    with Results(problem, folder) as results:
        problem.solve(1, on_step=results.record)
    assert results.summary["status"] == "converged"
