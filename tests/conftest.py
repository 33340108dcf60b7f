import json
import os
import signal
import subprocess
import sys

import pytest
from hypothesis import settings

from benchmarks.public_data import MissingDataError, data_folder
from pann_fem.cli import main
from tests.solver.cases import STRIP, model

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """public_data("treloar-1944") is the folder of that data set."""

    def find(name):
        try:
            return data_folder(name)
        except MissingDataError as error:
            (pytest.fail if error.fatal else pytest.skip)(str(error))

    return find


@pytest.fixture(scope="session")
def python():
    """python("-m", "pann_fem", ..., ranks=2) runs a process, and fails the test if it hangs."""

    def run(*arguments, ranks=1, timeout=300, cwd=None, env=None):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, sys.executable, *map(str, arguments)]
        # Ranks that wait yield their core, since other tests run beside them.
        environment = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", **os.environ, **(env or {})}
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(
            command, cwd=cwd, env=environment, text=True, start_new_session=True, **pipes
        ) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                pytest.fail(f"{command} hung for {timeout} s")
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    return run


@pytest.fixture
def two_ranks(python):
    """two_ranks(file, call) evaluates the call among the file's names, and returns its JSON."""

    def run(file, call):
        script = f"""if True:
            import json, runpy, sys, warnings
            from mpi4py import MPI
            warnings.simplefilter("ignore")
            names = runpy.run_path(sys.argv[1])
            result = eval({call!r}, names)
            if MPI.COMM_WORLD.rank == 0:
                print(json.dumps(result))
        """
        done = python("-c", script, file, ranks=2)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def case(tmp_path):
    """case(text) writes a case file beside model.json, and returns its path."""
    model().save(tmp_path / "model.json")

    def write(text=STRIP, name="case.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def solve(capfd):
    """Runs `pann-fem solve` in this process: the status, the output and the errors."""

    def run(*arguments):
        status = main(["solve", *map(str, arguments)])
        return status, *capfd.readouterr()

    return run
