"""Units of ground motion, as metadata spell them."""

import re
import unicodedata
from typing import NamedTuple

_GRAVITY_M_S2 = 9.80665
_LENGTHS_M = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254}
_ACCELERATIONS_M_S2 = {
    "g": _GRAVITY_M_S2,
    "%g": _GRAVITY_M_S2 / 100,
    "mg": _GRAVITY_M_S2 / 1e3,
    "ug": _GRAVITY_M_S2 / 1e6,
    "gal": 1e-2,
    "mgal": 1e-5,
    "ugal": 1e-8,
}
_PER_TIME = {"": 0, "/s": 1, "s-1": 1, "/s2": 2, "/s/s": 2, "/ss": 2, "s-2": 2}
# In this order, they turn "Nanometers per second squared" into "nm/s2".
_RESPELLINGS = (
    (r" - .*", ""),
    (r"\bper\b", "/"),
    (r"microns?", "um"),
    (r"met(er|re)s?", "m"),
    (r"sec(ond)?s?", "s"),
    (r"inch(es)?", "in"),
    (r"gals", "gal"),
    (r"squared", "2"),
    (r"nano", "n"),
    (r"micro|μ", "u"),
    (r"milli", "m"),
    (r"centi", "c"),
    (r"−", "-"),
    (r"[\s*^().·_]", ""),
)


class GroundUnit(NamedTuple):
    derivative: int
    """0, 1 or 2 for displacement, velocity or acceleration."""
    size_si: float
    """In m, m/s or m/s²."""


def ground_unit(written: str | None) -> GroundUnit | None:
    """None for any other quantity, such as pressure or strain."""
    # The normal form has plain digits for superscripts, and one letter for micro.
    text = unicodedata.normalize("NFKC", written or "").lower()
    for pattern, plain in _RESPELLINGS:
        text = re.sub(pattern, plain, text)
    if text in _ACCELERATIONS_M_S2:
        return GroundUnit(2, _ACCELERATIONS_M_S2[text])
    for length, size_m in _LENGTHS_M.items():
        per_time = text.removeprefix(length)
        if text.startswith(length) and per_time in _PER_TIME:
            return GroundUnit(_PER_TIME[per_time], size_m)
    return None
