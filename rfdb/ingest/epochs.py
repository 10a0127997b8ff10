"""Merging metadata epochs so that none overlap."""

from collections.abc import Iterable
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
