"""Writing output files whole or not at all."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rfdb.errors import RfdbError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if all goes well."""
    # A pipe or a device must be written to, and never replaced.
    direct = path.exists() and not path.is_file()
    draft = path if direct else path.with_name(f".{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if not direct:
            draft.replace(path)
    except OSError as error:
        raise RfdbError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place with -o."
        ) from error
    finally:
        if not direct and os.path.lexists(draft):
            draft.unlink()


def file_name(text: str) -> str:
    """A code or label as one harmless part of a path."""
    return re.sub(r"[^\w.+-]", "_", text).strip(".") or "_"


def station_name(network: str, code: str) -> str:
    return f"{network}.{code}" if network else code
