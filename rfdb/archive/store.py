"""The content-addressed store: each ingested file once, under its SHA-256, never altered."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path

from rfdb.formats._file_bytes import Data, FileBytes, blocks_of, changed_meanwhile

_SYNCING_THREADS = 16
# Threads share a store, and none may go on while another is syncing its files.
_SYNCING = threading.Lock()


class FileStore:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._unsynced: set[Path] = set()

    def path(self, sha256: str) -> Path:
        return self.folder / sha256[:2] / sha256

    def put(self, sha256: str, data: Data) -> None:
        """Store a file. It survives a power cut only after `sync`."""
        path = self.path(sha256)
        if path.is_file() and sha256_of(path) == sha256:
            return
        folder = path.parent
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=folder, prefix=".draft-")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.writelines([data] if isinstance(data, bytes) else _checked(data, sha256))
                os.fchmod(descriptor, folder.stat().st_mode & 0o444)
            Path(draft).replace(path)
        except BaseException:
            Path(draft).unlink(missing_ok=True)
            raise
        self._unsynced.update((path, folder, self.folder))

    def sync(self) -> None:
        """Put the new files on disk, before the database refers to them."""
        with _SYNCING:
            paths = [self._unsynced.pop() for _ in range(len(self._unsynced))]
            # A disk serves requests that come together with one write of its journal.
            with ThreadPoolExecutor(_SYNCING_THREADS) as pool:
                list(pool.map(sync_to_disk, paths))


def _checked(data: FileBytes, sha256: str) -> Iterator[bytes]:
    """Its blocks. They are read anew, so the file may have changed since it was hashed."""
    digest = hashlib.sha256()
    for block in blocks_of(data):
        digest.update(block)
        yield block
    if digest.hexdigest() != sha256:
        raise changed_meanwhile()


def sync_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sha256_of(path: Path, n_bytes: int | None = None) -> str:
    """Of a file, or of its first bytes."""
    digest, n_left = hashlib.sha256(), path.stat().st_size if n_bytes is None else n_bytes
    with path.open("rb") as file:
        while block := file.read(min(n_left, 2**20)):
            digest.update(block)
            n_left -= len(block)
    return digest.hexdigest()


@lru_cache(maxsize=4096)
def _remembered_sha256(path: Path, n_bytes: int, stamp: tuple[int, int]) -> str:
    return sha256_of(path, n_bytes)


def in_place_problem(path: Path, size_bytes: int, modified_ns: int, sha256: str) -> str | None:
    """'gone' or 'changed', unless a file indexed in place is the same or has only grown."""
    if not path.is_file():
        return "gone"
    status = path.stat()
    stamp = (status.st_size, status.st_mtime_ns)
    if stamp == (size_bytes, modified_ns) or _remembered_sha256(path, size_bytes, stamp) == sha256:
        return None
    return "changed"
