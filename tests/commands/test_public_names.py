"""The names that the manual offers are listed in one place, and documented."""

import dataclasses
import inspect
import re

import pytest

import rfdb
from rfdb import plugin
from tests.helpers import ROOT


def test_the_manual_and_the_example_import_only_listed_names():
    table = (ROOT / "docs/python.md").read_text().partition("## Public names")[2]
    rows = "".join(line for line in table.splitlines() if line.startswith("|"))
    assert set(re.findall(r"`(\w+)`", rows)) == set(rfdb.__all__)
    for path in (*ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/rfdb_*/*.py")):
        for module, names in re.findall(r"^from (rfdb\b\S*) import (.*)", path.read_text(), re.M):
            assert module in ("rfdb", "rfdb.plugin", "rfdb.demo"), path
            assert module != "rfdb" or set(names.split(", ")) <= set(rfdb.__all__), path


def documented_things():
    listed = [getattr(rfdb, name) for name in rfdb.__all__]
    methods = [own for name, own in vars(rfdb.Session).items() if not name.startswith("_")]
    declarations = [own for own in vars(plugin).values() if dataclasses.is_dataclass(own)]
    return [own for own in listed if not inspect.ismodule(own)] + methods + declarations


@pytest.mark.parametrize("thing", documented_things(), ids=lambda thing: thing.__qualname__)
def test_a_docstring_gives_every_argument(thing):
    text = thing.__doc__
    assert text
    assert not text.startswith(f"{thing.__name__}(")
    is_row = inspect.isclass(thing) and issubclass(thing, rfdb.Row)
    if inspect.isfunction(thing) or (dataclasses.is_dataclass(thing) and not is_row):
        inherited = "".join(base.__doc__ or "" for base in getattr(thing, "__mro__", ()))
        for name in inspect.signature(thing).parameters.keys() - {"self"}:
            assert re.search(rf"^\s+\**{name}:", text + inherited, re.M), name


def test_the_version_is_there():
    assert re.fullmatch(r"\d+\.\d+\.\d+", rfdb.__version__)
