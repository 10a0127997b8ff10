"""The benchmarks run with rfdb and the peers, and without the tests' tools."""

import ast
import importlib
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PEERS = {
    re.match(r"(python-)?([\w-]+)", own)[2] for own in PROJECT["optional-dependencies"]["peers"]
}
DECLARED = {re.match(r"[\w-]+", own)[0].lower() for own in PROJECT["dependencies"]}
# One benchmark builds Telewavesim, MSNoise has an environment of its own, and Dask brings psutil.
AT_HAND = {
    "benchmarks",
    "rfdb",
    "telewavesim",
    "msnoise",
    "psutil",
    *PEERS,
    *sys.stdlib_module_names,
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/[a-z]*.py")), ids=lambda p: p.stem)
def test_a_benchmark_imports_only_what_is_declared_and_exists(path, providers):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = (
                [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            )
            for top in {module.partition(".")[0] for module in modules} - AT_HAND:
                assert DECLARED & {name.lower() for name in providers.get(top, ())}, top
    try:
        importlib.import_module(f"benchmarks.{path.stem}")
    except ModuleNotFoundError as error:
        if error.name.partition(".")[0] not in {*PEERS, "telewavesim"}:
            raise


@pytest.fixture(scope="module")
def providers():
    return packages_distributions()
