"""Receiver functions in SAC, as each program writes them. Their headers collide."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any

import numpy as np

from rfdb.earth.sphere import KM_PER_DEGREE, distance_and_back_azimuth
from rfdb.earth.traveltimes import first_arrival
from rfdb.errors import BadFileError
from rfdb.formats._pulse import apparent_gauss_a, contradicts, is_iterative
from rfdb.formats.records import Header, ImportedRf, NotImported, Origin
from rfdb.formats.sac import Sac, encode_sac
from rfdb.receiver.moveout import S_REFERENCE_SLOWNESS_S_KM
from rfdb.receiver.traces import ReceiverFunction, SReceiverFunction

_SLOWNESS_RANGE_S_KM = (0.005, 0.16)
# Marks our exports, whose spare fields hold what a dialect has no place for.
_OUR_MARK, _STACK_MARK = "rfdb", "stack"
_SPARE = {"gauss": "user7", "fit": "user8", "origin": "t9"}
EVENT_NAME_FORMAT = "%Y.%j.%H.%M.%S"
# How Ammon's and Zhu's programs, FuncLab and EARS end the names of each component's files.
_RF_SUFFIXES = {".eqr": "R", ".eqt": "T", ".ri": "R", ".ti": "T", ".itr": "R", ".itt": "T"}
# PyGLImER gives every iterative P receiver function this width.
_PYGLIMER_GAUSS_A = 2.5
# They have no labels or spare fields by which an export could be known again.
_READ_ONLY = ("zhu", "funclab", "pyglimer")


@dataclass(frozen=True)
class Dialect:
    name: str
    labels: dict[str, str]
    """Header texts that it writes. The first, if there is any, identifies it."""
    slowness: str
    """The header field that holds it; `gauss` and `fit` likewise."""
    gauss: str | None = None
    fit: str | None = None
    onset_marked: bool = False
    """The direct wave is at marker a; otherwise at time zero, whatever a says."""
    unit_area: bool = True
    slowness_per_s_km: float = 1.0
    depth_per_km: float = 1.0
    phases: str = "P"
    s_sign: float = 1.0
    """-1 where the Moho of an S receiver function is negative. All reverse them in time."""
    s_fields: dict[str, str] = field(default_factory=dict)
    """Where the attributes of an `SReceiverFunction` are kept."""


DIALECTS = {
    dialect.name: dialect
    for dialect in (
        Dialect(
            "rf",
            {"kuser0": "rf"},
            slowness="user1",
            onset_marked=True,
            unit_area=False,
            slowness_per_s_km=KM_PER_DEGREE,
            phases="PS",
            s_sign=-1.0,
            s_fields={"incidence_deg": "user0"},
        ),
        Dialect(
            "seispy", {"kuser0": "Ray Para", "kuser1": "G factor"}, slowness="user0", gauss="user1"
        ),
        Dialect(
            "cps",
            {"kuser0": "Rftn", "kuser1": "IT_DECON"},
            slowness="user4",
            gauss="user0",
            fit="user5",
        ),
        Dialect(
            "ears",
            {"kuser0": "% match", "kuser1": "gwidth", "kuser2": "rayparam"},
            slowness="user2",
            gauss="user1",
            fit="user0",
            onset_marked=True,
            depth_per_km=1000.0,
        ),
        Dialect(
            "gc-srf",
            {"kcmpnm": "DecL-OUT"},
            slowness="user0",
            unit_area=False,
            phases="S",
            s_fields={"incidence_deg": "user4", "window_s": "user7", "correlation": "user9"},
        ),
        Dialect("zhu", {}, slowness="user0", gauss="user1"),
        Dialect(
            "funclab",
            {},
            slowness="user1",
            gauss="user0",
            fit="user9",
            slowness_per_s_km=float(np.degrees(KM_PER_DEGREE)),
        ),
        Dialect(
            "pyglimer",
            {"kcmpnm": "PRF"},
            slowness="user1",
            onset_marked=True,
            unit_area=False,
            slowness_per_s_km=KM_PER_DEGREE,
            depth_per_km=1000.0,
        ),
    )
}


def dialect_of(sac: Sac, requested: str | None) -> Dialect | None:
    """The dialect that the labels show or the user names; None for a raw waveform."""
    if sac.texts.get("kdatrd") == _STACK_MARK:
        raise NotImported("an exported stack; ingest the receiver functions that it was made from")
    if sac.texts.get("kcmpnm") in ("DecQ-OUT", "DecT-OUT"):
        raise NotImported("GC_SRF's Q or T; its receiver function is the L component")
    if sac.texts.get("kcmpnm") == "SRF" and sac.texts.get("kuser0") == "time":
        raise NotImported("an S receiver function; those of rf and GC_SRF are imported")
    for dialect in DIALECTS.values():
        # Others name a channel PRF too, but only PyGLImER says what kind of trace it is.
        if not dialect.labels or (dialect.name == "pyglimer" and "kuser0" not in sac.texts):
            continue
        name, label = next(iter(dialect.labels.items()))
        if sac.texts.get(name, "").lower() == label.lower():
            if requested not in (None, dialect.name):
                raise BadFileError(
                    f"its labels are {dialect.name}'s, not {requested}'s; leave out --dialect"
                )
            if dialect.name == "gc-srf" and not requested:
                _check_finished(sac)
            return dialect
    raw_channel = re.fullmatch(r"[A-Z][HLNP][ZNE123]", sac.texts.get("kcmpnm", ""))
    if requested and not raw_channel:
        return DIALECTS[requested]
    return None


def _with_named_component(sac: Sac, file_name: str) -> Sac:
    """Some programs leave the channel unset or as it was recorded, and name the file instead."""
    letter = _RF_SUFFIXES.get(PurePath(file_name).suffix.lower())
    channel = sac.texts.get("kcmpnm", "?")
    if letter is None or channel[-1].upper() in "RTQF":
        return sac
    return replace(sac, texts=sac.texts | {"kcmpnm": f"RF{letter}"})


def _check_finished(sac: Sac) -> None:
    """GC_SRF labels every stage alike, and only the last is cut to little before time zero."""
    if -3 * sac.numbers["b"] > sac.dt_s * len(sac.samples) and sac.texts.get("kinst") != _OUR_MARK:
        raise NotImported(
            "it may be a stage of GC_SRF that is not yet reversed in time; if it is, and has its "
            "moveout, give --dialect gc-srf"
        )


def origin_time_s(sac: Sac, dialect: Dialect, file_name: str) -> float | None:
    """seispy moves b without o, and CPS drops the seconds: neither header gives the origin."""
    if sac.texts.get("kinst") == _OUR_MARK:
        return sac.time_of(_SPARE["origin"])
    if dialect.onset_marked or dialect.name in ("zhu", "funclab"):
        return sac.origin_time_s
    if dialect.name == "seispy":
        try:
            named = datetime.strptime(file_name[:17], EVENT_NAME_FORMAT).replace(tzinfo=UTC)
        except ValueError:
            return None
        return named.timestamp()
    return None


def read_rf(sac: Sac, dialect: Dialect, header: Header, gauss_a: float | None) -> ImportedRf:
    """`gauss_a` serves where the file has none, or one that its samples contradict."""
    numbers = sac.numbers
    ours = sac.texts.get("kinst") == _OUR_MARK

    def required(name: str, meaning: str) -> float:
        if name not in numbers:
            raise BadFileError(f"{name} is unset, where {dialect.name} keeps the {meaning}; set it")
        return numbers[name]

    if dialect.name == "pyglimer" and (kind := sac.texts.get("kuser0", "time")) != "time":
        raise NotImported(f"PyGLImER's type '{kind}'; ingest its receiver functions in time")
    phase_fields = {"rf": "kuser1", "pyglimer": "kuser1", "seispy": "ka"}
    phase = sac.texts.get(phase_fields.get(dialect.name, ""), "P")
    is_s = dialect.phases == "S" or phase.upper().endswith("S")
    if is_s and "S" not in dialect.phases:
        raise NotImported("an S receiver function; those of rf and GC_SRF are imported")
    if is_s and dialect.name == "rf" and not sac.texts.get("kcmpnm", "").endswith("L"):
        raise NotImported("of an S receiver function, only the L component is imported")
    component = "L" if is_s else _component(sac)
    start_s = numbers["b"] - (required("a", "onset") if dialect.onset_marked else 0.0)
    # Single-precision times counted from the origin are a little off the sample grid.
    if abs(start_s - (on_grid_s := round(start_s / sac.dt_s) * sac.dt_s)) < 3e-4:
        start_s = on_grid_s
    if not start_s <= 0 < start_s + sac.dt_s * (len(sac.samples) - 1):
        raise BadFileError("the direct wave lies outside the trace; check a, b and the --dialect")
    if not np.isfinite(sac.samples).all():
        raise BadFileError("the receiver function holds NaN or infinite samples")

    slowness_s_km = required(dialect.slowness, "slowness") / dialect.slowness_per_s_km
    if not _SLOWNESS_RANGE_S_KM[0] <= slowness_s_km <= _SLOWNESS_RANGE_S_KM[1]:
        unit = {1.0: "s/km", KM_PER_DEGREE: "s/°"}.get(dialect.slowness_per_s_km, "s/radian")
        raise BadFileError(
            f"{dialect.slowness} = {numbers[dialect.slowness]:g} is no teleseismic slowness in "
            f"{unit}, which {dialect.name} keeps there; check its unit and the --dialect"
        )
    if dialect.name == "gc-srf":
        gauss_a = None  # it has no Gaussian, whatever --gauss says of the other files
    stated = numbers.get(dialect.gauss or (_spare_gauss(dialect) if ours else ""))
    unit_area = dialect.unit_area
    if dialect.name == "pyglimer" and is_iterative(sac.samples, sac.dt_s, _PYGLIMER_GAUSS_A):
        # Unlike its other methods, this one gives unit area and puts the onset on a sample.
        stated, unit_area = _PYGLIMER_GAUSS_A, True
        start_s = round(start_s / sac.dt_s) * sac.dt_s
    # The pulse of an S receiver function is mostly as wide as the S wave makes it.
    if ours or is_s:
        gauss_a = gauss_a if stated is None else stated
    else:
        gauss_a = _checked_gauss_a(sac, dialect.gauss or dialect.name, stated, gauss_a)
    if (gauss_a is None and dialect.unit_area) or (gauss_a is not None and not 0 < gauss_a < 50):
        raise BadFileError(f"{dialect.gauss} holds no Gaussian width; set it, or give --gauss")

    distance_deg, back_azimuth_deg = numbers.get("gcarc"), numbers.get("baz")
    if header.position and header.origin:
        computed = distance_and_back_azimuth(header.position.point, header.origin.epicentre.point)
        distance_deg = computed[0] if distance_deg is None else distance_deg
        back_azimuth_deg = computed[1] if back_azimuth_deg is None else back_azimuth_deg
    if back_azimuth_deg is None:
        raise BadFileError("neither baz nor the station's and event's positions are set; set baz")

    moveout_s_km = S_REFERENCE_SLOWNESS_S_KM if dialect.name == "gc-srf" else None
    if dialect.name == "rf" and "kuser2" in sac.texts:
        if sac.texts["kuser2"] != (wanted := "Sp" if is_s else "Ps"):
            raise BadFileError(
                f"its moveout is for {sac.texts['kuser2']}; only {wanted} can be used"
            )
        moveout_s_km = slowness_s_km
        slowness_s_km = _slowness_before_moveout(phase, distance_deg, header.origin)

    scale = np.sqrt(np.pi) / gauss_a if unit_area and gauss_a else 1.0
    samples = (scale * (dialect.s_sign if is_s else 1.0) * sac.samples).astype(np.float32)
    common = start_s, sac.dt_s, samples, slowness_s_km, back_azimuth_deg % 360, moveout_s_km, None
    of_s: dict[str, Any] = {key: numbers.get(name) for key, name in dialect.s_fields.items()}
    return ImportedRf(
        SReceiverFunction(*common, **of_s) if is_s else ReceiverFunction(*common),
        dialect.name,
        component,
        gauss_a,
        distance_deg,
        numbers.get(dialect.fit or (_SPARE["fit"] if ours else "")),
    )


def _checked_gauss_a(
    sac: Sac, source: str, stated: float | None, given: float | None
) -> float | None:
    """The file's own Gaussian or else the user's, whichever is the first to suit the pulse."""
    claims = {name: a for name, a in ((source, stated), ("--gauss", given)) if a and 0 < a < 50}
    for gauss_a in claims.values():
        if not contradicts(gauss_a, sac.samples, sac.dt_s):
            return gauss_a
    if not claims:
        return None
    name, gauss_a = claims.popitem()
    # Roughly, so that the files of one set share a message.
    apparent = float(f"{apparent_gauss_a(sac.samples, sac.dt_s):.1g}")
    raise BadFileError(
        f"{name} gives a Gaussian of {gauss_a:g}, but its pulses are as wide as those of about "
        f"{apparent:g}; give the a of exp(-ω²/4a²) that it was made with as --gauss"
    )


def _spare_gauss(dialect: Dialect) -> str:
    return "user1" if _SPARE["gauss"] in dialect.s_fields.values() else _SPARE["gauss"]


def _component(sac: Sac) -> str:
    letter = sac.texts.get("kcmpnm", "?")[-1].upper()
    if letter in "RTQ":
        return letter
    if sac.texts.get("kcmpnm") == "PRF":
        return "R"
    if letter in "ZL":
        raise NotImported("the source component, which is no receiver function")
    if "cmpaz" in sac.numbers and "baz" in sac.numbers:
        turn_deg = (sac.numbers["cmpaz"] - sac.numbers["baz"]) % 360
        for component, expected_deg in (("R", 180), ("T", 270)):
            if abs(turn_deg - expected_deg) < 1:
                return component
    raise BadFileError("its component is unclear; make kcmpnm end in R, Q or T")


def _slowness_before_moveout(
    phase: str, distance_deg: float | None, origin: Origin | None
) -> float:
    """rf overwrites the slowness, so it is found again as rf found it."""
    depth_km = (origin.depth_km if origin else None) or 0.0
    try:
        arrival = distance_deg and first_arrival(phase, distance_deg, depth_km, "iasp91")
    except ValueError:
        arrival = None
    if not arrival:
        raise BadFileError("moveout has replaced its slowness, and gcarc does not give it back")
    return arrival.slowness_s_km


def write_rf(rf: ImportedRf, header: Header, onset_s: float | None, is_stack: bool) -> bytes:
    """A SAC file in `rf.dialect`. Time zero is the direct wave, which came at `onset_s`."""
    dialect, trace, origin = DIALECTS[rf.dialect], rf.trace, header.origin
    if dialect.name in _READ_ONLY:
        raise ValueError(f"{dialect.name} is read, but not written")
    if dialect.unit_area and rf.gauss_a is None:
        raise ValueError(f"{dialect.name} needs the Gaussian width, which is unknown")
    if trace.phase not in dialect.phases:
        raise ValueError(f"{dialect.name} has no {trace.phase} receiver functions")
    is_s, labels = trace.phase == "S", dict(dialect.labels)
    slowness_s_km = trace.timing_slowness_s_km
    if dialect.name == "rf":
        labels["kuser1"] = trace.phase
        if trace.moveout_slowness_s_km is not None:
            labels["kuser2"] = "Sp" if is_s else "Ps"
    elif dialect.name == "gc-srf":
        if not np.isclose(slowness_s_km, S_REFERENCE_SLOWNESS_S_KM):
            raise ValueError("GC_SRF's traces have moveout to 6.4 s/°")
        slowness_s_km = trace.slowness_s_km
    reference = datetime.fromtimestamp(round(onset_s or 0.0, 3), UTC)
    fields: dict[str, float | str | None] = {
        "delta": trace.dt_s,
        "b": trace.start_s,
        "a": 0.0,
        "ka": trace.phase,
        "nzyear": reference.year,
        "nzjday": reference.timetuple().tm_yday,
        "nzhour": reference.hour,
        "nzmin": reference.minute,
        "nzsec": reference.second,
        "nzmsec": reference.microsecond // 1000,
        "knetwk": header.network,
        "kstnm": header.station,
        "kcmpnm": f"RF{rf.component}",
        "kinst": _OUR_MARK,
        "kdatrd": _STACK_MARK if is_stack else None,
        "gcarc": rf.distance_deg,
        dialect.slowness: slowness_s_km * dialect.slowness_per_s_km,
        dialect.gauss or _spare_gauss(dialect): rf.gauss_a,
        dialect.fit or _SPARE["fit"]: rf.fit_percent,
        **{name: getattr(trace, key, None) for key, name in dialect.s_fields.items()},
        **labels,
    }
    if np.isfinite(trace.back_azimuth_deg):
        fields["baz"] = trace.back_azimuth_deg
    if place := header.position:
        fields |= {"stla": place.latitude, "stlo": place.longitude, "stel": place.elevation_m}
    if origin:
        fields |= {"evla": origin.epicentre.latitude, "evlo": origin.epicentre.longitude}
        fields["mag"] = origin.magnitude
        if origin.depth_km is not None:
            fields["evdp"] = origin.depth_km * dialect.depth_per_km
        if origin.time_s is not None:
            fields["o"] = fields[_SPARE["origin"]] = origin.time_s - reference.timestamp()
    scale = rf.gauss_a / np.sqrt(np.pi) if dialect.unit_area and rf.gauss_a else 1.0
    return encode_sac(fields, scale * (dialect.s_sign if is_s else 1.0) * trace.samples)
