"""The compile cache survives interruptions and sharing, with plain `fem.form` too."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from ffcx.naming import compute_signature
from mpi4py import MPI

from pann_fem import RunError
from pann_fem.fem.compiler import jit

SCRIPT = """
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from pann_fem import Material

line = mesh.create_interval(MPI.COMM_SELF, 1, [0.0, 3.0])
print(fem.assemble_scalar(fem.form(1.0 * ufl.dx(line))))
"""


@pytest.fixture
def stalled_run(tmp_path):
    """A run that has written its C file, and whose compiler never ends."""
    compiler = tmp_path / "cc"
    compiler.write_text(f"#!/bin/sh\ntouch '{tmp_path}/started'\nsleep 300\n")
    compiler.chmod(0o755)
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        env={**os.environ, "XDG_CACHE_HOME": str(tmp_path), "CC": str(compiler)},
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            deadline = time.monotonic() + 120
            while not (tmp_path / "started").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def assert_works(python, cache, **env):
    done = python("-c", SCRIPT, env={"XDG_CACHE_HOME": str(cache), **env})
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(3.0)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_run_after_an_interrupted_compilation_works(python, tmp_path, stalled_run, stop):
    os.killpg(stalled_run.pid, stop)
    stalled_run.wait(60)
    assert_works(python, tmp_path)


def test_runs_share_a_cache_and_none_waits(python, tmp_path, stalled_run):
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: assert_works(python, tmp_path), range(2)))
    assert stalled_run.poll() is None
    assert_works(python, tmp_path, CC="false")  # from the cache


def test_a_failed_compilation_is_explained_and_leaves_nothing(tmp_path, monkeypatch):
    form = 1.0 * ufl.dx(mesh.create_unit_interval(MPI.COMM_SELF, 1))
    (tmp_path / "file").touch()
    with pytest.raises(RunError, match="XDG_CACHE_HOME"):
        jit.compile_form(form, jit_options={"cache_dir": tmp_path / "file" / "cache"})
    monkeypatch.setenv("CC", "false")
    with pytest.raises(RunError, match="C compiler"):
        jit.compile_form(form, jit_options={"cache_dir": tmp_path / "cache"})
    assert not list((tmp_path / "cache").iterdir())


def test_native_code_is_cached_for_each_kind_of_processor(monkeypatch):
    keys = []
    for features in ({"one"}, {"another"}, set()):
        monkeypatch.setattr(jit.processor, "features", lambda found=features: found)
        keys.append(" ".join(jit.jit_options()["cffi_extra_compile_args"]))
    assert len(set(keys)) == 3
    assert ["-march=native" in key for key in keys] == [True, True, False]


def test_an_expression_with_variables_is_compiled_once():
    line, points, keys = mesh.create_unit_interval(MPI.COMM_SELF, 1), np.array([[0.5]]), set()
    for _ in range(2):
        a, b = (ufl.variable(ufl.SpatialCoordinate(line)[0]) for _ in "ab")
        compiled = jit.compile_expression(ufl.diff(a**3 * b, a), points)
        assert compiled.eval(line, np.array([0], np.int32)).item() == pytest.approx(0.375)
        keys.add(compute_signature([(compiled.ufl_expression, points)], ""))
    assert len(keys) == 1
