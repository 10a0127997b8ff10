"""SAC files: the header's station and earthquake, and raw waveforms."""

import io
import math
import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal, cast

import numpy as np
from obspy.io.sac import arrayio
from obspy.io.sac.header import ENUM_VALS, FLOATHDRS, INTHDRS, STRHDRS

from rfdb.earth.sphere import distance_and_back_azimuth
from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM, first_arrival
from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import FileBytes, blocks_of
from rfdb.formats._sac_text import as_binary_sac, is_sac_text
from rfdb.formats.records import (
    ChannelId,
    NotImported,
    Origin,
    Position,
    Segment,
    _digest_from,
    _hasher_of,
    location_code,
)
from rfdb.numerics import Floats

DepthUnit = Literal["km", "m"]

_HEADER_BYTES = 632
_VERSION_BYTES = slice(304, 308)
_VERSION_7_FOOTER_BYTES = 176
_FOOTER_TIMES = ("b", "e", "o", "a", *(f"t{i}" for i in range(10)), "f")
_FOOTER_FIELDS = ("delta", *_FOOTER_TIMES, "evlo", "evla", "stlo", "stla")
_UNSET = -12345
# How far from the predicted P a pick may be, and still be that wave.
_PICK_TOLERANCE_S = 15.0
_MARKER_REFERENCES = {ENUM_VALS[name] for name in ("ia", *(f"it{i}" for i in range(10)))}
_TURNS_FROM_BACK_AZIMUTH_DEG = {"R": 180.0, "T": 270.0}
_MAX_OFFSET_S = 1e9
_DERIVATIVES = {ENUM_VALS[name]: order for order, name in enumerate(("idisp", "ivel", "iacc"))}


def _byte_order(data: bytes) -> Literal["little", "big"] | None:
    for order in ("little", "big"):
        if int.from_bytes(data[_VERSION_BYTES], order) in (6, 7) and len(data) >= 308:
            return order
    return None


@lru_cache(maxsize=10_000)
def _text_of(field: bytes) -> str:
    """Empty if it is unset."""
    written = field.split(b"\0")[0]
    try:
        text = written.decode().strip()
    except UnicodeDecodeError:
        text = written.decode("latin-1").strip()
    return "" if text.startswith(str(_UNSET)) else text


def _as_written(value: float) -> float:
    """Through text, so that a single-precision 0.025 or 5.6 comes back as it was written."""
    # A cache would not tell the two zeros apart, which digests do.
    return value and _shortest_decimal(value)


@lru_cache(maxsize=10_000)
def _shortest_decimal(value: float) -> float:
    return float(str(np.float32(value)))


def _more_precise(numbers: dict[str, float], footer: Floats) -> dict[str, float]:
    """Those of a version 7 footer's doubles that tell more than the header does."""
    precise = {}
    for name, double in zip(_FOOTER_FIELDS, footer.tolist(), strict=False):
        if name not in numbers:
            continue
        single = np.float32(numbers[name])
        # A program that knows no footer changes the header alone.
        agrees = abs(double - float(single)) <= abs(float(np.spacing(single)))
        is_copied = double == float(single) and abs(double - numbers[name]) < 1e-4
        if agrees and not is_copied:
            precise[name] = double
    return precise


def is_sac(data: bytes) -> bool:
    return _byte_order(data) is not None


@dataclass(frozen=True)
class Sac:
    """A file's samples and those of its header fields that are set."""

    numbers: dict[str, float]
    texts: dict[str, str]
    samples: Floats

    @classmethod
    def parse(cls, data: bytes) -> "Sac":
        order = _byte_order(data)
        if order is None and is_sac_text(data):
            data, order = as_binary_sac(data), "little"
        if order is None or len(data) < _HEADER_BYTES:
            raise BadFileError("damaged SAC: the header is cut short; get the file again")
        mark = "<" if order == "little" else ">"
        floats = np.frombuffer(data, f"{mark}f4", 70)
        integers = np.frombuffer(data, f"{mark}i4", 40, 280).tolist()
        numbers = {
            name: _as_written(value)
            for name, value in zip(FLOATHDRS, floats.tolist(), strict=True)
            if value != _UNSET and math.isfinite(value)
        }
        numbers |= {k: v for k, v in zip(INTHDRS, integers, strict=True) if v != _UNSET}
        fields = (_text_of(data[i : i + 8]) for i in range(440, _HEADER_BYTES, 8))
        texts = {name: text for name, text in zip(STRHDRS, fields, strict=True) if text}

        if numbers.get("iftype", 1) != ENUM_VALS["itime"] or numbers.get("leven") == 0:
            raise BadFileError("this SAC file is not an evenly sampled time series")
        n_samples = int(numbers.get("npts", 0))
        surplus = len(data) - _HEADER_BYTES - 4 * n_samples
        if n_samples < 2 or surplus not in (0, _VERSION_7_FOOTER_BYTES):
            raise BadFileError(
                f"damaged SAC: the header promises {n_samples} samples and the file holds "
                f"{(len(data) - _HEADER_BYTES) // 4}; get the file again"
            )
        if surplus and numbers["nvhdr"] == 7:
            numbers |= _more_precise(numbers, np.frombuffer(data[-surplus:], f"{mark}f8"))
        delta_s, start_s = numbers.get("delta", 0), numbers.get("b", math.inf)
        if delta_s < 1e-6 or abs(start_s) + delta_s * n_samples > _MAX_OFFSET_S:
            raise BadFileError("damaged SAC: delta or b is unset or absurd; repair the header")
        return cls(numbers, texts, np.frombuffer(data, f"{mark}f4", n_samples, _HEADER_BYTES))

    @property
    def dt_s(self) -> float:
        """delta, made exact if it is a whole rate but for single-precision rounding."""
        rate_hz = 1 / self.numbers["delta"]
        is_single = _as_written(self.numbers["delta"]) == self.numbers["delta"]
        whole = abs(rate_hz - round(rate_hz)) < (1e-6 if is_single else 1e-12) * rate_hz
        return 1 / round(rate_hz) if whole else self.numbers["delta"]

    @property
    def reference_s(self) -> float | None:
        names = ("nzyear", "nzjday", "nzhour", "nzmin", "nzsec")
        if any(name not in self.numbers for name in names):
            return None
        year, day, hour, minute, second = (int(self.numbers[name]) for name in names)
        year += 1900 * (0 <= year < 100)
        in_a_day = all(0 <= part <= 60 for part in (hour, minute, second))
        if not (1800 < year < 2200 and 1 <= day <= 366 and in_a_day):
            raise BadFileError("damaged SAC: the reference time is not a date; repair the header")
        offset = timedelta(day - 1, second, 0, self.numbers.get("nzmsec", 0), minute, hour)
        return (datetime(year, 1, 1, tzinfo=UTC) + offset).timestamp()

    def time_of(self, marker: str) -> float | None:
        """The absolute time of a marker such as b, o or t0."""
        offset_s = self.numbers.get(marker, math.inf)
        if abs(offset_s) > _MAX_OFFSET_S or (reference_s := self.reference_s) is None:
            return None
        return reference_s + offset_s

    @property
    def origin_time_s(self) -> float | None:
        if "o" not in self.numbers and self.numbers.get("iztype") == ENUM_VALS["io"]:
            return self.reference_s
        return self.time_of("o")

    @property
    def p_pick_s(self) -> float | None:
        """The time of a marker labelled P, or else of an unlabelled first arrival."""
        for marker in ("a", *(f"t{i}" for i in range(10))):
            label = self.texts.get(f"k{marker}", "P" if marker == "a" else "")
            if marker in self.numbers and label.lstrip("IEie").rstrip("UDC+-01234") == "P":
                return self.time_of(marker)
        return None

    def position(self, prefix: Literal["st", "ev"]) -> Position | None:
        latitude, longitude = self.numbers.get(f"{prefix}la"), self.numbers.get(f"{prefix}lo")
        # Writers that know no position often leave zeros.
        if latitude is None or longitude is None or latitude == longitude == 0:
            return None
        return Position(latitude, longitude, self.numbers.get("stel") if prefix == "st" else None)

    def evident_depth_unit(self) -> DepthUnit | None:
        """evdp is in km or in metres, by the writer's choice. What this header alone shows."""
        depth = self.numbers.get("evdp", 0)
        if abs(depth) > MAX_SOURCE_DEPTH_KM:
            return "m"
        station, epicentre, origin_s = self.position("st"), self.position("ev"), self.origin_time_s
        marker_s = self.p_pick_s or self.time_of("t0")
        if depth < 100 or not (station and epicentre and origin_s and marker_s):
            return None
        distance_deg, _ = distance_and_back_azimuth(station.point, epicentre.point)
        for unit, depth_km in (("km", depth), ("m", depth / 1000)):
            arrival = first_arrival("P", distance_deg, depth_km)
            if arrival and abs(origin_s + arrival.time_s - marker_s) < 3:
                return "km" if unit == "km" else "m"
        return None

    def origin(self, time_s: float | None, depth_unit: DepthUnit) -> Origin | None:
        if (epicentre := self.position("ev")) is None:
            return None
        depth_km = self.numbers.get("evdp")
        if depth_km is not None:
            depth_km /= 1000 if depth_unit == "m" else 1
            if not -10 <= depth_km <= MAX_SOURCE_DEPTH_KM:
                raise BadFileError(
                    f"evdp gives a depth of {depth_km:g} km; repair it or set --depth-unit"
                )
        if time_s is None:
            # The record's hour is all that tells two earthquakes at one place apart.
            when = ".".join(str(self.numbers.get(n, "")) for n in ("nzyear", "nzjday", "nzhour"))
        else:
            when = f"{time_s:.2f}"
        name = f"{when}/{epicentre.latitude:.4f}/{epicentre.longitude:.4f}/{depth_km}"
        magnitude = self.numbers.get("mag") or None
        return Origin(f"{name}/{magnitude}", time_s, epicentre, depth_km, magnitude)

    def segment(self, network: str, station: str) -> Segment:
        """The file as a raw waveform."""
        if (start_s := self.time_of("b")) is None:
            raise BadFileError(
                "the SAC header has no reference time. If this is a receiver function, "
                "name its --dialect"
            )
        if "kcmpnm" not in self.texts:
            raise BadFileError("the SAC header names no channel; set kcmpnm")
        channel = ChannelId(
            network, station, location_code(self.texts.get("khole", "")), self.texts["kcmpnm"]
        )
        derivative = _DERIVATIVES.get(self.numbers.get("idep"))
        facts = self._azimuth_deg(), self._dip_deg(), self.p_pick_s, derivative
        hasher = _hasher_of(channel, start_s, self.dt_s, facts, self.position("st"))
        samples_hasher = _hasher_of("sac")
        for samples in self._sample_blocks():
            hasher.update(np.ascontiguousarray(samples).data)
            samples_hasher.update(samples.astype("<f4").data)
        return Segment(
            channel,
            start_s,
            start_s + self.dt_s * (len(self.samples) - 1),
            1 / self.dt_s,
            len(self.samples),
            self.samples.dtype.str,
            _HEADER_BYTES,
            _HEADER_BYTES + self.samples.nbytes,
            _digest_from(hasher),
            _digest_from(samples_hasher),
            *facts,
            scale=None if self.numbers.get("scale") in (0, 1) else self.numbers.get("scale"),
        )

    def _sample_blocks(self) -> Iterator[Floats]:
        yield self.samples

    def _dip_deg(self) -> float | None:
        if (inclination_deg := self.numbers.get("cmpinc")) is None:
            return None
        if not 0 <= inclination_deg <= 180:
            raise BadFileError(
                f"cmpinc is {inclination_deg:g}°, which looks like a SEED dip. In SAC up is 0°, "
                "horizontal 90° and down 180°; repair the header"
            )
        if inclination_deg in (0, 180) and (channel := self.texts["kcmpnm"])[-1] in "NE":
            raise BadFileError(
                f"cmpinc {inclination_deg:g}° makes {channel} vertical. In SAC a "
                "horizontal channel has 90°; repair the header"
            )
        return inclination_deg - 90

    def _azimuth_deg(self) -> float | None:
        """ObsPy renames the channels that it rotates, and leaves them the cmpaz of N and E."""
        azimuth_deg, channel = self.numbers.get("cmpaz"), self.texts["kcmpnm"]
        if azimuth_deg is None and channel[-1] in _TURNS_FROM_BACK_AZIMUTH_DEG:
            if (back_azimuth_deg := self._back_azimuth_deg()) is None:
                return None
            return (back_azimuth_deg + _TURNS_FROM_BACK_AZIMUTH_DEG[channel[-1]]) % 360
        if (channel[-1], azimuth_deg) not in (("R", 0), ("T", 90)):
            return azimuth_deg
        back_azimuth_deg = self._back_azimuth_deg()
        # North and east are the radial and the transverse only of a wave from due south.
        if back_azimuth_deg is None or abs(back_azimuth_deg - 180) > 1:
            raise NotImported(
                f"{channel} seems rotated, but its cmpaz is still {azimuth_deg:g}°; set cmpaz, or "
                "ingest the channels as they were recorded"
            )
        return azimuth_deg

    def _back_azimuth_deg(self) -> float | None:
        station, epicentre = self.position("st"), self.position("ev")
        if station and epicentre:
            return float(distance_and_back_azimuth(station.point, epicentre.point)[1])
        return self.numbers.get("baz")


@dataclass(frozen=True)
class _LongSac(Sac):
    """Its samples are mapped from its file, and take memory only once they are looked at."""

    data: FileBytes

    @classmethod
    def of(cls, data: FileBytes) -> "_LongSac":
        mapped = mmap.mmap(data.file.fileno(), len(data), access=mmap.ACCESS_READ)
        sac = Sac.parse(cast(bytes, mapped))
        return cls(sac.numbers, sac.texts, sac.samples, data)

    def _sample_blocks(self) -> Iterator[Floats]:
        for block in blocks_of(self.data, _HEADER_BYTES, _HEADER_BYTES + self.samples.nbytes):
            yield np.frombuffer(block, self.samples.dtype)


def _starts_from_origin(sac: Sac, origin: Origin) -> bool:
    """Whether the reference time works as the origin time, in a header that has no `o`."""
    station, reference_s = sac.position("st"), sac.reference_s
    if station is None or reference_s is None or sac.numbers.get("iztype") in _MARKER_REFERENCES:
        return False
    length_s = sac.dt_s * (len(sac.samples) - 1)
    # A noise correlation is centred on time zero, and its "event" is the other station.
    if abs(sac.numbers["b"] + length_s / 2) <= sac.dt_s:
        return False
    distance_deg, _ = distance_and_back_azimuth(station.point, origin.epicentre.point)
    if (arrival := first_arrival("P", distance_deg, origin.depth_km or 0.0)) is None:
        return False
    pick_s = sac.p_pick_s
    if pick_s is not None and abs(reference_s + arrival.time_s - pick_s) > _PICK_TOLERANCE_S:
        return False
    return 0 <= arrival.time_s - sac.numbers["b"] <= length_s


def encode_sac(header: dict[str, float | str | None], samples: Floats) -> bytes:
    """A little-endian SAC file with these header fields and no others but the structural ones."""
    values = np.asarray(samples, "<f4")
    fields: dict[str, object] = {
        "npts": len(values),
        "e": float(header["b"] or 0) + float(header["delta"] or 0) * (len(values) - 1),
        "depmin": values.min(),
        "depmax": values.max(),
        "depmen": values.mean(),
        "nvhdr": 6,
        "iftype": ENUM_VALS["itime"],
        "leven": 1,
        "lovrok": 1,
        "lcalda": 0,
    } | {name: value for name, value in header.items() if value not in (None, "")}
    for name, value in fields.items():
        if name == "kevnm":  # ObsPy takes this one as text, and it has 16 letters
            fields[name] = str(value).encode("ascii", "replace").decode()
        elif isinstance(value, str):
            fields[name] = value.encode()[:8].decode(errors="ignore").encode()
    buffer = io.BytesIO()
    arrayio.write_sac(buffer, *arrayio.dict_to_header_arrays(fields, "<"), values, "little")
    return buffer.getvalue()
