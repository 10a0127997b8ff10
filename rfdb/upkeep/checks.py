"""Looking through an experiment for what spoils or thins its results."""

import os
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive import queries
from rfdb.archive.bulk import fetch
from rfdb.archive.store import in_place_problem


class Finding(NamedTuple):
    experiment: str
    severity: str
    """`problem`, or `note` for what is often as it should be."""
    check: str
    subject: str
    detail: str
    next_step: str


def check_experiment(connection: sa.Connection, experiment: str) -> Iterator[Finding]:
    values = {"id": queries.experiment_id(connection, experiment), "name": experiment}
    text = (files("rfdb.upkeep") / "checks.sql").read_text(encoding="utf-8")
    texts = [text, *(_families.text_of(family, "checks.sql") for family in _families.families())]
    for entry in [entry for own in texts for entry in f"\n{own}".split("\n-- check: ")[1:]]:
        name, step, query = entry.split("\n", 2)
        for row in fetch(connection, query, **values):
            if name == "unreadable file" and not os.path.lexists(row.subject):
                continue
            severity = "problem" if row.is_problem else "note"
            yield Finding(experiment, severity, name, row.subject, row.detail, step[3:])
    for family in _families.families():
        if family.checks:
            yield from _families.load(family, family.checks)(connection, experiment)
    indexed = """SELECT f.* FROM core.file f JOIN core.experiment_file m ON m.file_id = f.id
                 WHERE m.experiment_id = %(id)s AND f.in_place ORDER BY f.source_path"""
    for row in fetch(connection, indexed, **values):
        path = Path(row.source_path)
        if problem := in_place_problem(path, row.size_bytes, row.modified_ns, row.sha256):
            step = "Ingest it from where it is now, or `rfdb forget` it."
            detail = f"it has {problem} since it was indexed"
            yield Finding(experiment, "problem", "file in place", str(path), detail, step)
