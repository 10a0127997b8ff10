"""Which code made a result."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path


@cache
def code_version() -> str:
    """Of the code that this process runs."""
    return source_version()


def source_version() -> str:
    """The release, and a digest of the source, which also tells edited checkouts apart."""
    library, jobs = (Path(str(files(name))) for name in ("rfdb", "rfdb.jobs"))
    # A wheel has these inside the package, and a checkout beside it.
    beside = {"cli", "jobs", "migrations"}
    sources = [p for p in library.rglob("*.py") if p.relative_to(library).parts[0] not in beside]
    digest = hashlib.sha256()
    for path in (*sorted(sources), *sorted(jobs.glob("*.py"))):
        digest.update(path.read_bytes())
    return f"{version('rfdb')}+{digest.hexdigest()[:12]}"
