"""Making Python look for cycles of garbage less often while many rows are in hand.

At its usual pace it passes over all that has been imported several times a second.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_LOCK = threading.Lock()
# The last user to leave takes the first entry, which is the process's own setting.
_earlier_thresholds: list[tuple[int, int, int]] = []


@contextmanager
def fewer_collections() -> Iterator[None]:
    with _LOCK:
        _earlier_thresholds.append(gc.get_threshold())
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        with _LOCK:
            gc.set_threshold(*_earlier_thresholds.pop())
