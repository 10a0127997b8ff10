"""Receiver functions in SAC, as rf, seispy, CPS, EARS and GC_SRF write them. Headers collide."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np

from rfdb.earth.sphere import KM_PER_DEGREE, distance_and_back_azimuth
from rfdb.earth.traveltimes import first_arrival
from rfdb.errors import BadFileError
from rfdb.formats.records import Header, ImportedRf, NotImported, Origin
from rfdb.formats.sac import Sac, encode_sac
from rfdb.receiver.moveout import S_REFERENCE_SLOWNESS_S_KM
from rfdb.receiver.traces import ReceiverFunction, SReceiverFunction

_SLOWNESS_RANGE_S_KM = (0.005, 0.16)
# Marks our exports, whose spare fields hold what a dialect has no place for.
_OUR_MARK, _STACK_MARK = "rfdb", "stack"
_SPARE = {"gauss": "user7", "fit": "user8", "origin": "t9"}
EVENT_NAME_FORMAT = "%Y.%j.%H.%M.%S"


@dataclass(frozen=True)
class Dialect:
    name: str
    labels: dict[str, str]
    """Header texts that it writes. The first identifies it."""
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
    )
}


def dialect_of(sac: Sac, requested: str | None) -> Dialect | None:
    """The dialect that the labels show or the user names; None for a raw waveform."""
    if sac.texts.get("kdatrd") == _STACK_MARK:
        raise NotImported("an exported stack; ingest the receiver functions that it was made from")
    if sac.texts.get("kcmpnm") in ("DecQ-OUT", "DecT-OUT"):
        raise NotImported("GC_SRF's Q or T; its receiver function is the L component")
    for dialect in DIALECTS.values():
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
    if dialect.onset_marked:
        return sac.origin_time_s
    if dialect.name == "seispy":
        try:
            named = datetime.strptime(file_name[:17], EVENT_NAME_FORMAT).replace(tzinfo=UTC)
        except ValueError:
            return None
        return named.timestamp()
    return None


def read_rf(sac: Sac, dialect: Dialect, header: Header, gauss_a: float | None) -> ImportedRf:
    """`gauss_a` serves where the file has none."""
    numbers = sac.numbers
    ours = sac.texts.get("kinst") == _OUR_MARK

    def required(name: str, meaning: str) -> float:
        if name not in numbers:
            raise BadFileError(f"{name} is unset, where {dialect.name} keeps the {meaning}; set it")
        return numbers[name]

    phase = sac.texts.get({"rf": "kuser1", "seispy": "ka"}.get(dialect.name, ""), "P")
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
        unit = "s/km" if dialect.slowness_per_s_km == 1 else "s/°"
        raise BadFileError(
            f"{dialect.slowness} = {numbers[dialect.slowness]:g} is no teleseismic slowness in "
            f"{unit}, which {dialect.name} keeps there; check its unit and the --dialect"
        )
    if dialect.name == "gc-srf":
        gauss_a = None  # it has no Gaussian, whatever --gauss says of the other files
    gauss_a = numbers.get(dialect.gauss or (_spare_gauss(dialect) if ours else ""), gauss_a)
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

    scale = np.sqrt(np.pi) / gauss_a if dialect.unit_area and gauss_a else 1.0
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


def _spare_gauss(dialect: Dialect) -> str:
    return "user1" if _SPARE["gauss"] in dialect.s_fields.values() else _SPARE["gauss"]


def _component(sac: Sac) -> str:
    letter = sac.texts.get("kcmpnm", "?")[-1].upper()
    if letter in "RTQ":
        return letter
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
