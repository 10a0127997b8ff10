"""The general machinery names no method, and follows the declarations."""

import re
import sys
from importlib import import_module

import pytest
import sqlalchemy as sa

from rfdb import _families, _moved
from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from tests.helpers import ROOT

GENERAL = [
    "cli",
    *(f"rfdb/{name}" for name in ("archive", "queue", "plot", "export", "report", "upkeep")),
]
# These kinds are named after a type of data or an everyday word, which any code may use.
ORDINARY_WORDS = {"dispersion", "residuals", "stack", "migrate", "moho"}


def sources(folders, suffixes=(".py", ".sql", ".html")):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*"))
    return {str(p.relative_to(ROOT)): p.read_text() for p in paths if p.suffix in suffixes}


def test_no_general_file_names_a_method():
    names = {method.name for own in _families.built_in_families() for method in own.methods}
    words = [name.replace("-", "[-_]") for name in names - ORDINARY_WORDS]
    # `gc-srf` is a dialect of SAC files, and "3D Tomography" a term of the EMC format.
    pattern = re.compile(
        rf"(?<![a-z])(?<!gc-)(?<!3D )({'|'.join(words)})s?(?![a-z])|H-κ|ML-κ", re.I
    )
    found = {
        name: hit[0] for name, text in sources(GENERAL).items() if (hit := pattern.search(text))
    }
    assert not found


def test_few_files_pass_untyped_rows():
    untyped = re.compile(r"(list|Sequence)\[Any\]|\b(row|rows|details): Any\b")
    texts = sources(["rfdb", "jobs", "cli"], [".py"])
    assert len([name for name, text in texts.items() if untyped.search(text)]) <= 10


def test_an_old_path_gives_the_same_object_as_the_new():
    from rfdb.archive.results import read_section
    from rfdb.archive.schema import results
    from rfdb.inversion import neighbourhood
    from rfdb.inversion.aniso import AnisoProblem

    assert neighbourhood is sys.modules["rfdb.inversion.sampling.neighbourhood"]
    assert AnisoProblem is sys.modules["rfdb.inversion.aniso.problem"].AnisoProblem
    assert read_section is sys.modules["rfdb.jobs.p_waves.stored"].read_section
    assert results.Crust is sys.modules["rfdb.jobs.p_waves.tables"].Crust
    assert results.ReceiverFunction.__module__ == "rfdb.archive.schema.measurements"
    for old in _moved.MOVED:
        assert import_module(old.partition(":")[0])
    with pytest.raises(ImportError):
        from rfdb.archive.results import nothing_of_that_name  # noqa: F401


def test_rows_can_still_be_used_as_named_tuples(array):
    from rfdb.archive._rows import StationRow
    from rfdb.archive.queries import Selection
    from rfdb.archive.results import view_rows

    with array.archive.engine.connect() as connection:
        typed, plain = (
            view_rows(connection, v, Selection("x"))[0] for v in (StationRow, "stations")
        )
    assert (tuple(typed), typed[2], typed[-2:], len(typed)) == (plain, "AAA", plain[-2:], 8)
    assert (typed._fields, typed._asdict()) == (plain._fields, plain._asdict())
    assert typed._replace(station="Z").station == "Z"


def test_views_are_applied_again_when_their_text_has_changed(array):
    array.sql("CREATE VIEW public.mine AS SELECT station FROM crust")
    array.sql("COMMENT ON VIEW public.crust IS 'older'; ")
    comment = "SELECT obj_description('public.crust'::regclass)"
    Archive(array.archive.folder).close()
    assert array.column(comment) == ["older"]

    array.sql("UPDATE core.applied_family SET digest = 'older' WHERE name = 'p_waves'")
    reader_url = array.rfdb("db", "reader", "guest").stdout.strip()
    assert array.column(comment) != ["older"]
    assert array.count("mine") == 0

    array.sql("UPDATE core.applied_family SET digest = 'older'")
    with Archive(array.archive.folder, reader_url) as guest, guest.engine.connect() as connection:
        assert len(fetch(connection, "SELECT * FROM stations")) == 2
    Archive(array.archive.folder).close()
    with array.archive.engine.connect() as connection:
        text = connection.scalar(sa.text("SELECT pg_get_viewdef('public.rejections')"))
    assert "pair_rejection" in text
