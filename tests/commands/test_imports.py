"""What looking at an archive loads. Each list of commands runs in a new process."""

import json
import subprocess
import sys

import pytest

from tests.recordings import write_array

HEAVY = {
    *("alembic", "dask", "distributed", "llvmlite", "matplotlib", "netCDF4", "numba"),
    *("obspy", "pandas", "scipy", "xarray"),
}
KINDS = {"rfdb.queue.kinds", "sqlalchemy.orm"}
NEVER_PLAN = [
    ["sql", "SELECT * FROM crust", "--format", "json"],
    ["list"],
    ["list", "orders"],
    ["list", "prf", "--format", "csv"],
    ["jobs", "list", "--kind", "hk", "--state", "done"],
    ["jobs", "show", "1"],
    ["review", "list"],
    ["schedule", "list"],
    ["schedule", "history"],
    ["why", "hk", "-e", "x"],
    ["check"],
    ["db", "url"],
    ["db", "verify"],
    ["plot", "--help"],
    ["export", "--help"],
]
PLAN_IF_STALE = [
    ["status"],
    ["export", "crust", "-e", "x", "-o", "crust.csv"],
    ["export", "prf", "-e", "x", "-o", "rfs.json"],
]
PROGRAM = """
import contextlib, io, json, sys
from rfdb.cli.main import run_command

loaded = {}
for command in json.loads(sys.argv[2]):
    with contextlib.redirect_stdout(io.StringIO()):
        assert run_command(["--archive", sys.argv[1], *command]) == 0, command
    loaded[" ".join(command)] = list(sys.modules)
print(json.dumps(loaded))
"""


def python(program, *arguments, cwd=None):
    command = [sys.executable, "-c", program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def assert_never_loaded(modules, lab, commands):
    """Returns what the commands said."""
    loaded, said = python(PROGRAM, lab.archive.folder, json.dumps(commands), cwd=lab.folder)
    for command, own in loaded.items():
        assert not modules & set(own), command
    return said


@pytest.fixture(scope="module")
def done(module_lab):
    module_lab.ingest(write_array(module_lab.folder / "data"))
    module_lab.run("hk")
    return module_lab


def test_looking_loads_no_science_and_loads_kinds_only_to_say_what_is_stale(done):
    done.rfdb("status")
    assert_never_loaded(HEAVY | KINDS, done, NEVER_PLAN + PLAN_IF_STALE)
    done.sql("UPDATE core.event SET depth_km = depth_km + 5")
    assert_never_loaded(HEAVY | KINDS, done, NEVER_PLAN)
    # The help of `run` loads every kind.
    said = assert_never_loaded(HEAVY, done, [*PLAN_IF_STALE, ["run", "--help"]])
    assert "Not up to date: prf, hk" in said


def test_completion_loads_only_the_declarations():
    loaded, _ = python(
        """import json, sys
from rfdb.cli import completion, main
assert completion.figures() and completion.kinds_and_recipes() and completion.exports()
print(json.dumps(list(sys.modules)))"""
    )
    assert not {*HEAVY, "numpy", "sqlalchemy"} & set(loaded)


def test_a_worker_limits_the_threads_of_libraries_that_its_kind_loads_late():
    (limited, loaded), _ = python(
        """import json, threadpoolctl
from rfdb.queue._thread_limit import _thread_pools
limited = _thread_pools("prf").info()
import scipy.signal, scipy.sparse.linalg
loaded = threadpoolctl.threadpool_info()
print(json.dumps([sorted(pool["filepath"] for pool in own) for own in (limited, loaded)]))"""
    )
    assert limited == loaded != []
