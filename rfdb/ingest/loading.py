"""Finding files, and loading those that start as a format that we read and are not too large."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from rfdb.errors import BadFileError
from rfdb.formats._metadata import metadata_size_limit
from rfdb.formats._waveform_files import waveform_format
from rfdb.formats.miniseed import is_miniseed
from rfdb.formats.records import NotImported
from rfdb.formats.sac import is_sac
from rfdb.formats.tables import table_format
from rfdb.formats.text import MAX_TABLE_BYTES
from rfdb.ingest.unpacking import DOCUMENT_SUFFIXES, starts_packed

HEAD_BYTES = 8192
_MAX_WAVEFORM_BYTES = 4 * 10**9
_SEISMIC_SUFFIXES = {".sac", ".mseed", ".miniseed", ".msd", ".ms", ".itr", ".itt", ".quakeml"}
_SPREADSHEET_SUFFIXES = {".xls", ".ods"}


def find_files(paths: Iterable[Path], excluded: Path) -> Iterator[Path]:
    """The files in and under `paths`, in a fixed order. An unreadable folder stands for itself."""
    visited = {excluded}
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        errors: list[OSError] = []
        for folder, subfolders, names in os.walk(path, onerror=errors.append, followlinks=True):
            if (real := Path(folder).resolve()) in visited:
                subfolders.clear()
                continue
            visited.add(real)
            subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
            yield from (Path(folder, name) for name in sorted(names))
        yield from (Path(error.filename) for error in errors)


def size_limit(head: bytes, name: str = "") -> int | None:
    """The most bytes that a file which starts like this may have; None if we do not read it."""
    if is_sac(head) or waveform_format(head, name):
        return _MAX_WAVEFORM_BYTES
    if limit := metadata_size_limit(head, name):
        return limit
    if is_miniseed(head):
        return _MAX_WAVEFORM_BYTES
    return MAX_TABLE_BYTES if table_format(head) else None


def load(path: Path) -> bytes:
    """The bytes of a file in a format that we read."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise NotImported("not a regular file")
    with path.open("rb") as file:
        return load_stream(file, path, path.stat().st_size)


def load_stream(file: IO[bytes], path: Path, size_bytes: int) -> bytes:
    """`path` is for its name alone."""
    head = file.read(HEAD_BYTES)
    if (limit := size_limit(head, path.name)) is None:
        raise _why_unreadable(head, path)
    if size_bytes > limit:
        raise BadFileError(f"it is over {limit // 10**6:,} MB; split it")
    return head + file.read()


def _why_unreadable(head: bytes, path: Path) -> Exception:
    suffix = "" if path.name.startswith("._") else path.suffix.lower()
    if suffix in _SPREADSHEET_SUFFIXES:
        return NotImported("an .xls or .ods spreadsheet; save it as .xlsx or CSV")
    if starts_packed(head) and suffix not in DOCUMENT_SUFFIXES:
        return NotImported("an archive inside an archive; unpack the outer one")
    other_xml = head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and len(head) > 200
    if suffix in _SEISMIC_SUFFIXES or (suffix == ".xml" and not other_xml):
        state = "does not start as that format does" if head else "is empty"
        return BadFileError(f"damaged: it is named {suffix} but {state}; get the file again")
    return NotImported("not waveforms, stations, events or a table in a format that rfdb reads")
