import json
import os
import pickle
import subprocess
import sys
import tempfile

import numba
import pytest

from rfdb.numerics import compiled


@compiled
def _shifted(value, by):
    return value + by


@numba.njit
def _shifted_twice(value):
    return _shifted(_shifted(value, 1), 2)


def test_a_kernel_is_compiled_once_whatever_constants_it_is_given():
    assert _shifted_twice(0.5) == 3.5
    assert len(_shifted.signatures) == 1


def test_a_kernel_is_pickled_by_its_name():
    assert pickle.loads(pickle.dumps(_shifted)) is _shifted


# Long enough not to be inlined, and with sums that a second optimisation reorders.
CALLED = """
import numpy as np
from rfdb.numerics import compiled
from settings import SCALE

@compiled
def sums(a, b):
    s = t = u = np.float32(0)
    for i in range(len(a)):
        s += a[i] * b[i]
    for i in range(len(a)):
        t += a[i] * a[i] / (b[i] + s)
    for i in range(len(a)):
        u += (a[i] * t + b[i] * s) * (a[i] - t)
    return SCALE * (s + t + u)
"""
CALLER = """
import numpy as np
from called import sums
from rfdb.numerics import compiled

@compiled
def of_each_length(a, b, out):
    for n in range(len(a)):
        out[n] = sums(a[:n], b[:n])

a, b = np.random.default_rng(0).normal(size=(2, 300)).astype(np.float32)
of_each_length(a, b, out := np.empty(300))
print([len(of_each_length.stats.cache_hits), out.tolist()])
"""


@pytest.fixture
def unwritable(tmp_path, monkeypatch):
    """An installation and a home in which not even root can make a cache. Gives the first."""
    for name in ("installed", "tmp"):
        (tmp_path / name).mkdir(mode=0o700)
    for name in ("installed/__pycache__", "home"):
        (tmp_path / name).touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    for variable in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return tmp_path / "installed"


def test_a_cached_kernel_rounds_alike_and_follows_other_files(unwritable):
    def run(scale):
        (unwritable / "settings.py").write_text(f"SCALE = {scale}")
        return json.loads(subprocess.check_output([sys.executable, unwritable / "caller.py"]))

    (unwritable / "called.py").write_text(CALLED)
    (unwritable / "caller.py").write_text(CALLER)
    n_hits, values = run(1.0)
    assert n_hits == 0
    assert run(1.0) == [1, values]
    assert run(2.0) == [0, pytest.approx([2 * value for value in values], rel=0.01)]


def doubling_kernel(folder):
    path, names = folder / "own.py", {"__name__": __name__}
    path.write_text("def doubled(x):\n    return 2 * x")
    exec(compile(path.read_text(), path, "exec"), names)
    return compiled(names["doubled"])


def test_an_index_that_cannot_be_read_is_replaced(unwritable, tmp_path):
    doubling_kernel(unwritable)(2)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"crfdb.numerics\nNoSuchClass\n.")
    assert doubling_kernel(unwritable)(2) == 4
    assert b"NoSuchClass" not in index.read_bytes()


@pytest.mark.parametrize("fault", [None, "open folder", "open parent", "link", "other owner"])
def test_kernels_are_not_cached_where_another_user_could_write(unwritable, tmp_path, fault):
    folder = tmp_path / "tmp" / f"rfdb-kernels-{os.geteuid()}"
    folder.mkdir(mode=0o700)
    if fault == "open folder":
        folder.chmod(0o777)
    elif fault == "open parent":
        folder.parent.chmod(0o777)
    elif fault == "link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    elif fault == "other owner":
        try:
            os.chown(folder, os.geteuid() + 1, -1)
        except OSError:
            pytest.skip("only root can give a folder away")
    assert doubling_kernel(unwritable)(2) == 4
    assert bool(list(tmp_path.rglob("*.nbc"))) == (fault is None)
