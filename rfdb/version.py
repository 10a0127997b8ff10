"""Which code made a result."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from rfdb import _families


@cache
def code_version() -> str:
    """The version of the code that this process runs."""
    return source_version()


def source_version() -> str:
    """The release, and a digest of the Python and SQL of rfdb and of its installed plug-ins.

    The digest also tells edited checkouts apart.
    """
    library, jobs = (Path(str(files(name))) for name in ("rfdb", "rfdb.jobs"))
    # A wheel has these inside the package, and a checkout beside it.
    beside = {"cli", "jobs", "migrations"}
    sources = [p for p in _sources_in(library) if p.relative_to(library).parts[0] not in beside]
    digest = hashlib.sha256()
    for path in (*sources, *_sources_in(jobs), *_plug_in_sources()):
        digest.update(path.read_bytes())
    return f"{version('rfdb')}+{digest.hexdigest()[:12]}"


def _sources_in(folder: Path) -> list[Path]:
    return sorted(path for pattern in ("*.py", "*.sql") for path in folder.rglob(pattern))


def _plug_in_sources() -> list[Path]:
    """Each plug-in's whole top-level package counts, since its science may be anywhere in it."""
    entries = [*_families.outside_families(), *_families.kinds_without_family().values()]
    sources: list[Path] = []
    for name in sorted({entry.module.partition(".")[0] for entry in entries} - {"rfdb"}):
        if (spec := find_spec(name)) is None:
            continue
        if spec.submodule_search_locations:
            for folder in spec.submodule_search_locations:
                sources += _sources_in(Path(folder))
        elif spec.origin:
            sources.append(Path(spec.origin))
    return [path for path in sources if path.is_file()]
