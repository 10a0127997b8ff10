"""Noticing a receiver function without labels, before it is taken for a recorded waveform."""

import re
from pathlib import PurePath

import numpy as np

from rfdb.errors import BadFileError
from rfdb.formats._pulse import apparent_gauss_a, is_iterative
from rfdb.formats.dialects import _RF_SUFFIXES, DIALECTS, Dialect
from rfdb.formats.sac import Sac, _LongSac

RF_CHANNEL = re.compile(r"[PS]RF|RF[RQTL]?|(IT|EQ)[RT]", re.IGNORECASE)
# A receiver function is a ratio, so it is near 1; counts are far larger, and m/s far smaller.
_PEAK_RANGE = (0.005, 10.0)
# How long before its onset one may start.
_SHORTEST_LEAD_S, _LONGEST_LEAD_S = 1.9, 120.0
_P_SLOWNESS_RANGE_S_KM = (0.035, 0.13)


def check_is_recorded(sac: Sac, file_name: str) -> None:
    """Raise `BadFileError`, with the dialect to try, if it looks like a receiver function."""
    suffix = PurePath(file_name).suffix.lower()
    is_named = suffix in _RF_SUFFIXES or RF_CHANNEL.fullmatch(sac.texts.get("kcmpnm", ""))
    if not (is_named or _has_the_shape(sac)):
        return
    names = [dialect.name for dialect in DIALECTS.values() if _has_slowness(sac, dialect)]
    # Zhu's programs and seispy use the same fields, and so do rf and PyGLImER.
    is_zhus = suffix in (".ri", ".ti") or "kcmpnm" not in sac.texts
    unlikely = {"seispy" if is_zhus else "zhu"}
    unlikely.add("rf" if sac.texts.get("kcmpnm", "").endswith("RF") else "pyglimer")
    if names := [name for name in names if name not in unlikely]:
        step = f"try --dialect {' or '.join(names)}"
    else:
        step = "set its slowness (user0, in s/km, for --dialect seispy) and name its --dialect"
    raise BadFileError(
        f"it looks like a receiver function; {step}. If it is a recording, give --dialect raw"
    )


def _has_slowness(sac: Sac, dialect: Dialect) -> bool:
    if "P" not in dialect.phases or (dialect.onset_marked and "a" not in sac.numbers):
        return False
    slowness_s_km = sac.numbers.get(dialect.slowness, 0) / dialect.slowness_per_s_km
    return _P_SLOWNESS_RANGE_S_KM[0] <= slowness_s_km <= _P_SLOWNESS_RANGE_S_KM[1]


def _has_the_shape(sac: Sac) -> bool:
    if sac.texts.get("kcmpnm", "R")[-1].upper() not in "RQT" or isinstance(sac, _LongSac):
        return False
    if not _PEAK_RANGE[0] < np.abs(sac.samples).max() < _PEAK_RANGE[1]:
        return False
    start_s = sac.numbers["b"]
    longest_s = min(_LONGEST_LEAD_S, sac.dt_s * len(sac.samples))
    leads_s = [onset_s - start_s for onset_s in (0.0, sac.numbers.get("a", 0.0))]
    if not (leads_s := [lead_s for lead_s in leads_s if _SHORTEST_LEAD_S < lead_s < longest_s]):
        return False
    # A recorded wave starts at its onset, but a deconvolved pulse is centred on it.
    peak = int(np.abs(sac.samples).argmax())
    if sac.samples[peak] > 0 and any(abs(peak * sac.dt_s - lead_s) < 0.25 for lead_s in leads_s):
        return True
    return is_iterative(sac.samples, sac.dt_s) or _has_its_fields(sac)


def _has_its_fields(sac: Sac) -> bool:
    """Whether a dialect finds a slowness in it, and a Gaussian that suits its spectrum."""
    if (apparent := apparent_gauss_a(sac.samples, sac.dt_s)) is None:
        return False
    for dialect in DIALECTS.values():
        gauss_a = sac.numbers.get(dialect.gauss, 0) if dialect.gauss else apparent
        if _has_slowness(sac, dialect) and apparent / 2 < gauss_a < 3 * apparent:
            return True
    return False
