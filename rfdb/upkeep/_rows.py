"""Typed rows of what results were made from."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rfdb.archive.rows import Row


@dataclass(frozen=True, slots=True)
class TracedResult(Row):
    result_id: int
    experiment: str
    kind: str
    label: str
    network: str | None
    station: str | None
    event_id: int | None
    part: str | None
    superseded_at: datetime | None
    rejection: str | None


@dataclass(frozen=True, slots=True)
class TracedJob(Row):
    job_id: int
    experiment: str
    kind: str
    label: str
    network: str | None
    station: str | None
    part: str | None
    n_results: int
    parameters: dict[str, Any]
    algorithm_version: int
    code_version: str
    host: str
    finished_at: datetime


@dataclass(frozen=True, slots=True)
class TracedFile(Row):
    sha256: str
    format: str
    size_bytes: int
    source_path: str
    in_place: bool
