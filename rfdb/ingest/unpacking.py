"""The files inside gzip, bzip2, xz, zip and tar archives."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from rfdb.errors import BadFileError

_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_MAX_MEMBERS = 1_000_000


def is_packed(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(512)
    return head.startswith((*_STREAMS, _ZIP)) or _is_tar(head)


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


def members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    """Each file's name, which is empty for a single compressed file, and its open stream."""
    with path.open("rb") as file:
        head = file.read(8)
    opener = next((own for magic, own in _STREAMS.items() if head.startswith(magic)), None)
    if head.startswith(_ZIP):
        with zipfile.ZipFile(path) as packed:
            if len(packed.infolist()) > _MAX_MEMBERS:
                raise BadFileError(f"it holds over {_MAX_MEMBERS:,} files; split it")
            for entry in sorted(packed.infolist(), key=lambda entry: entry.filename):
                if not entry.is_dir():
                    with packed.open(entry) as stream:
                        yield entry.filename, stream
        return
    with opener(path) if opener else path.open("rb") as stream:
        is_tar = _is_tar(stream.read(512))
        stream.seek(0, io.SEEK_SET)
        if not is_tar:
            yield "", stream
            return
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                if member.isfile() and (own := tar.extractfile(member)):
                    yield member.name, own
        # Only the end of a compressed stream has its checksum.
        while stream.read(2**20):
            pass
