"""Merging metadata epochs so that none overlap."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple


class Epoch(NamedTuple):
    start_s: float
    end_s: float
    values: tuple[Any, ...]
    file_id: int


def overlay(
    epochs: Iterable[Epoch], newer: Iterable[Epoch]
) -> tuple[list[Epoch], list[tuple[Epoch, Epoch]]]:
    """Lay newer epochs over older ones; among the newer, a later start wins.

    Returns the epochs in order, and the (overruled, ruling) pairs whose values differ.
    """
    merged, conflicts = list(epochs), []
    for new in sorted(newer, key=lambda epoch: epoch.start_s):
        if any(old[:3] == new[:3] for old in merged):
            continue
        remaining = [new]
        for old in merged:
            if old.end_s <= new.start_s or old.start_s >= new.end_s:
                remaining.append(old)
                continue
            if old.values != new.values:
                conflicts.append((old, new))
            if old.start_s < new.start_s:
                remaining.append(old._replace(end_s=new.start_s))
            if old.end_s > new.end_s:
                remaining.append(old._replace(start_s=new.end_s))
        merged = remaining
    return sorted(merged, key=lambda epoch: epoch.start_s), conflicts


def _completed(
    newer: Iterable[Epoch], stored: list[Epoch], complete: Callable[[Any, Any], tuple[Any, ...]]
) -> list[Epoch]:
    """Newer epochs, cut where stored ones add to them. `complete` takes new values, then old."""
    pieces: list[Epoch] = []
    for new in newer:
        edges = {t for old in stored for t in old[:2] if new.start_s < t < new.end_s}
        for start_s, end_s in pairwise(sorted({new.start_s, new.end_s} | edges)):
            old = next((old for old in stored if old.start_s <= start_s < old.end_s), None)
            values = complete(new.values, old.values) if old else new.values
            if start_s > new.start_s and pieces[-1].values == values:
                start_s = pieces.pop().start_s
            pieces.append(Epoch(start_s, end_s, values, new.file_id))
    return pieces
