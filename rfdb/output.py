"""Writing output files whole or not at all, and the names and values in them."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from rfdb.errors import RfdbError

STATION_PLACEHOLDER = "{station}"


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


def path_for_station(path: Path, name: str, suffix: str, one_of_several: bool) -> Path:
    """The placeholder filled in, or else a file in the folder `path`, or named after it."""
    if STATION_PLACEHOLDER in str(path):
        return Path(str(path).replace(STATION_PLACEHOLDER, file_name(name)))
    if path.is_dir() or (one_of_several and not path.suffix):
        return path / f"{file_name(name)}{suffix}"
    return path.with_stem(f"{path.stem}-{file_name(name)}") if one_of_several else path


def station_name(network: str, code: str) -> str:
    return f"{network}.{code}" if network else code


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def cell_text(value: object, digits: int = 7) -> str:
    """A value of a table, for people to read."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S.%f}"[:-3]
    if isinstance(value, list):
        if len(value) > 8:
            return f"[{len(value)} values]"
        return ", ".join(cell_text(item, digits) for item in value)
    return "" if value is None else " ".join(str(value).split())
