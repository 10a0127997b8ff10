"""The files inside gzip, bzip2, xz, zip and tar archives."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from rfdb.errors import BadFileError

_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_MAX_MEMBERS = 1_000_000
# A zip file's whole list is held, at 700 bytes an entry.
_MAX_ZIP_MEMBERS = 500_000
# An archive may unpack to this many times its size, and so many bytes more. Waveforms shrink to
# a half or so, and metadata to a fiftieth.
_MAX_GROWTH, _SPARE_BYTES = 100, 10**8
# These are zip files too.
DOCUMENT_SUFFIXES = {
    ".xlsx",
    ".xlsm",
    ".csz",
    ".ods",
    ".docx",
    ".odt",
    ".pptx",
    ".odp",
    ".kmz",
    ".npz",
}


class Member(NamedTuple):
    name: str
    """Empty for a single compressed file."""
    size_bytes: int
    stream: IO[bytes]


def starts_packed(head: bytes) -> bool:
    return head.startswith((*_STREAMS, _ZIP)) or _is_tar(head)


def is_packed(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in DOCUMENT_SUFFIXES:
        return False
    with path.open("rb") as file:
        return starts_packed(file.read(512))


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


@contextmanager
def unpacking() -> Iterator[None]:
    """Around anything that reads from an archive."""
    try:
        yield
    except (
        EOFError,
        zlib.error,
        lzma.LZMAError,
        gzip.BadGzipFile,
        tarfile.TarError,
        zipfile.BadZipFile,
    ) as error:
        raise BadFileError(f"damaged archive ({error}); get it again") from None
    except (RuntimeError, NotImplementedError) as error:  # a password, or a rare method
        raise BadFileError(f"it cannot be unpacked here ({error}); unpack it first") from None


def members(path: Path) -> Iterator[Member]:
    """Each is open until the next is asked for. Sizes are checked before anything is loaded."""
    room_bytes = _SPARE_BYTES + _MAX_GROWTH * path.stat().st_size
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(_ZIP):
        yield from _zip_members(path, room_bytes)
        return
    opener = next((own for magic, own in _STREAMS.items() if head.startswith(magic)), None)
    with opener(path) if opener else path.open("rb") as stream:
        is_tar = _is_tar(stream.read(512))
        if is_tar:
            stream.seek(0)
            yield from _tar_members(stream, room_bytes)
        if opener:
            # Seeking unpacks without keeping, and stops at the end, where the checksum is.
            size_bytes = stream.seek(room_bytes + 1)
            _check_room(size_bytes, room_bytes)
            if not is_tar:
                stream.seek(0)
                yield Member("", size_bytes, stream)


def _zip_members(path: Path, room_bytes: int) -> Iterator[Member]:
    with zipfile.ZipFile(path) as packed:
        entries = [entry for entry in packed.infolist() if not entry.is_dir()]
        _check_room(sum(entry.file_size for entry in entries), room_bytes)
        if len(entries) > _MAX_ZIP_MEMBERS:
            raise BadFileError(f"it holds over {_MAX_ZIP_MEMBERS:,} files; unpack it first")
        for entry in sorted(entries, key=lambda entry: entry.filename):
            with packed.open(entry) as stream:
                yield Member(entry.filename, entry.file_size, stream)


def _tar_members(stream: IO[bytes], room_bytes: int) -> Iterator[Member]:
    size_bytes = 0
    with tarfile.open(fileobj=stream, mode="r|") as tar:
        for n_members, entry in enumerate(tar, 1):
            size_bytes += entry.size
            _check_room(size_bytes, room_bytes, n_members)
            # It would keep the header of every member.
            tar.members.clear()  # type: ignore[attr-defined]
            if entry.isfile() and (own := tar.extractfile(entry)):
                yield Member(entry.name, entry.size, own)


def _check_room(size_bytes: int, room_bytes: int, n_members: int = 1) -> None:
    if size_bytes > room_bytes:
        raise BadFileError(
            f"it unpacks to over {_MAX_GROWTH} times its size; if that is right, unpack it first"
        )
    if n_members > _MAX_MEMBERS:
        raise BadFileError(f"it holds over {_MAX_MEMBERS:,} files; split it")
