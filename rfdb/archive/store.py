"""The content-addressed store: each ingested file once, under its SHA-256, never altered."""

import os
import tempfile
from pathlib import Path


class FileStore:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._unsynced: set[Path] = set()

    def path(self, sha256: str) -> Path:
        return self._folder / sha256[:2] / sha256

    def put(self, sha256: str, data: bytes) -> None:
        """Store a file. It survives a power cut only after `sync`."""
        path = self.path(sha256)
        if path.is_file() and path.read_bytes() == data:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".draft-")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
                os.fchmod(descriptor, path.parent.stat().st_mode & 0o444)
            Path(draft).replace(path)
        except BaseException:
            Path(draft).unlink(missing_ok=True)
            raise
        self._unsynced |= {path, path.parent, self._folder}

    def sync(self) -> None:
        """Put the new files on disk, before the database refers to them."""
        while self._unsynced:
            descriptor = os.open(self._unsynced.pop(), os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
