"""Choosing among an earthquake's magnitudes."""

import re
from collections.abc import Iterable

MAGNITUDE_RANGE = (-5, 10)
# Mwp and Mw(mB) are quick estimates, and come from no moment tensor.
_MOMENT, _QUICK_MOMENT = re.compile(r"mw[wcbr]?"), re.compile(r"mw.*")


def is_moment(kind: str | None) -> bool:
    return bool(_QUICK_MOMENT.fullmatch((kind or "").lower()))


def best_magnitude(magnitudes: Iterable[tuple[str | None, float]]) -> float | None:
    """Of types and values: the first moment magnitude, or else the largest, as others saturate."""
    found = [((kind or "").lower(), value) for kind, value in magnitudes]
    for pattern in (_MOMENT, _QUICK_MOMENT):
        for kind, value in found:
            if pattern.fullmatch(kind):
                return value
    return max((value for _, value in found), default=None)
