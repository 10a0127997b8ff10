"""The bytes of a file that is too large to hold, read as they are asked for."""

import os
import weakref
from collections.abc import Iterator
from typing import IO

from rfdb.errors import BadFileError

BLOCK_BYTES = 2**20


class FileBytes:
    """The first `size_bytes` of an open file, which it closes. It is sliced as `bytes` is."""

    def __init__(self, file: IO[bytes], size_bytes: int) -> None:
        self.file, self._size_bytes = file, size_bytes
        weakref.finalize(self, file.close)

    def __len__(self) -> int:
        return self._size_bytes

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size_bytes)
        n_bytes = max(stop - start, 0)
        data = os.pread(self.file.fileno(), n_bytes, start)
        if len(data) != n_bytes:
            raise changed_meanwhile()
        return data


Data = bytes | FileBytes


def blocks_of(data: Data, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    stop = len(data) if stop is None else stop
    for offset in range(start, stop, BLOCK_BYTES):
        yield data[offset : min(offset + BLOCK_BYTES, stop)]


def changed_meanwhile() -> BadFileError:
    return BadFileError("it changed while it was being read; ingest it again")
