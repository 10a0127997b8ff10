"""Finding files, and loading those that start as a format that we read and are not too large."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import Data, FileBytes, blocks_of
from rfdb.formats._metadata import metadata_size_limit
from rfdb.formats._waveform_files import (
    MINISEED,
    SEED,
    too_large,
    waveform_format,
    whole_file_limit,
)
from rfdb.formats.miniseed import is_miniseed
from rfdb.formats.records import NotImported
from rfdb.formats.sac import is_sac
from rfdb.formats.tables import table_format
from rfdb.formats.text import MAX_TABLE_BYTES
from rfdb.ingest._walking import walk
from rfdb.ingest.unpacking import DOCUMENT_SUFFIXES, starts_packed

HEAD_BYTES = 8192
_MAX_WAVEFORM_BYTES = 4 * 10**9
_MAX_HELD_BYTES = 32 * 2**20
_SEISMIC_SUFFIXES = {".sac", ".mseed", ".miniseed", ".msd", ".ms", ".itr", ".itt", ".quakeml"}
_SPREADSHEET_SUFFIXES = {".xls", ".ods"}


def find_files(paths: Iterable[Path], excluded: Path) -> Iterator[Path]:
    """The files in and under `paths`, in a fixed order. An unreadable folder stands for itself."""
    for folder in walk(paths, excluded):
        yield from (Path(folder.path, name) for name in sorted(folder.names))


def size_limit(head: bytes, name: str = "") -> int | None:
    """The most bytes that a file which starts like this may have; None if we do not read it."""
    if is_sac(head) or (format_name := waveform_format(head, name)) in (MINISEED, SEED):
        return _MAX_WAVEFORM_BYTES
    if format_name:
        return whole_file_limit(format_name)
    if limit := metadata_size_limit(head, name):
        return limit
    if is_miniseed(head):
        return _MAX_WAVEFORM_BYTES
    return MAX_TABLE_BYTES if table_format(head) else None


def load(path: Path) -> bytes:
    """The bytes of a file in a format that we read."""
    return b"".join(blocks_of(_open(path)))


def load_stream(file: IO[bytes], path: Path, size_bytes: int) -> bytes:
    """`path` is for its name alone."""
    return _checked_head(file, path, size_bytes) + file.read()


def _open(path: Path) -> Data:
    """As `load`, but a large file stays on disk."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise NotImported("not a regular file")
    with path.open("rb") as file:
        size_bytes = os.fstat(file.fileno()).st_size
        if size_bytes <= _MAX_HELD_BYTES:
            return load_stream(file, path, size_bytes)
        _checked_head(file, path, size_bytes)
        return FileBytes(os.fdopen(os.dup(file.fileno()), "rb"), size_bytes)


def _unpack(stream: IO[bytes], path: Path, size_bytes: int, folder: Path) -> Data:
    """As `load_stream`, but a large file goes into a nameless one in `folder`."""
    if size_bytes <= _MAX_HELD_BYTES:
        return load_stream(stream, path, size_bytes)
    head = _checked_head(stream, path, size_bytes)
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(head)
        shutil.copyfileobj(stream, file)
        file.flush()
        return FileBytes(os.fdopen(os.dup(file.fileno()), "rb"), file.tell())


def _checked_head(file: IO[bytes], path: Path, size_bytes: int) -> bytes:
    head = file.read(HEAD_BYTES)
    if (limit := size_limit(head, path.name)) is None:
        raise _why_unreadable(head, path)
    if size_bytes > limit:
        raise too_large(limit, waveform_format(head, path.name))
    return head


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
