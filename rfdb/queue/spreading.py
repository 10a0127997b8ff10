"""Spreading one job's independent pieces over the cluster that runs it."""

from collections.abc import Callable, Sequence
from typing import Any


def spread(function: Callable[[Any], Any], pieces: Sequence[Any]) -> list[Any]:
    """`map`, on all the workers if this is one of them. Arguments are arrays, never connections."""
    from distributed import get_worker, worker_client

    try:
        get_worker()
    except ValueError:
        return list(map(function, pieces))
    if len(pieces) < 2:
        return list(map(function, pieces))
    # While it waits, this job gives up its thread, so that even one worker gets through them.
    with worker_client() as client:
        shared = client.scatter([function], hash=False)[0]
        futures = [client.submit(_call, shared, piece, pure=False) for piece in pieces]
        return list(client.gather(futures))


def _call(function: Callable[[Any], Any], piece: Any) -> Any:
    return function(piece)
