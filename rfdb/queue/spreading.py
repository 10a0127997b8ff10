"""Spreading one job's independent pieces over the cluster that runs it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


def spread(function: Callable[[_Piece], _Result], pieces: Sequence[_Piece]) -> list[_Result]:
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


def _call(function: Callable[[_Piece], _Result], piece: _Piece) -> _Result:
    return function(piece)
