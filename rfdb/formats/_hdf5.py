"""The HDF5 files of rf and obspyh5: one dataset a trace, with its header as attributes."""

import io
import json
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from rfdb.errors import BadFileError
from rfdb.formats.records import NotImported
from rfdb.formats.sac import Sac
from rfdb.numerics import Floats

HDF5 = "HDF5"
_MARK = b"\x89HDF\r\n\x1a\n"
# All are decoded at once, and a file may be compressed.
_MAX_SAMPLES, _MAX_TRACES = 25_000_000, 25_000
# Where rf puts each attribute when it writes SAC.
_NUMBERS = {
    "station_latitude": "stla",
    "station_longitude": "stlo",
    "station_elevation": "stel",
    "event_latitude": "evla",
    "event_longitude": "evlo",
    "event_depth": "evdp",
    "event_magnitude": "mag",
    "distance": "gcarc",
    "back_azimuth": "baz",
    "inclination": "user0",
    "slowness": "user1",
}
_TIMES = {"starttime": "b", "event_time": "o", "onset": "a"}
_TEXTS = {
    "network": "knetwk",
    "station": "kstnm",
    "location": "khole",
    "channel": "kcmpnm",
    "type": "kuser0",
    "phase": "kuser1",
    "moveout": "kuser2",
}
# rf logs each step. Before its version 0.8, `gauss` meant something else.
_DECONVOLUTION = re.compile(r"rf (?!0\.[0-7]\.)\S+: deconvolve\(.*\bgauss=([\d.]+)")
_METHOD_WITH_GAUSSIAN = re.compile(r"method='(iterative|waterlevel|freq|multitaper)")


@dataclass(frozen=True)
class Dataset:
    attributes: dict[str, Any]
    samples: Floats

    @property
    def gauss_a(self) -> float | None:
        """From rf's log of its processing."""
        for step in json.loads(self.attributes.get("_json", "{}")).get("processing", []):
            if (found := _DECONVOLUTION.match(step)) and _METHOD_WITH_GAUSSIAN.search(step):
                return round(math.pi * math.sqrt(2) * float(found[1]), 2)
        return None

    def as_sac(self) -> Sac:
        """With the header that rf would write."""
        given = self.attributes
        numbers = {field: float(given[name]) for name, field in _NUMBERS.items() if name in given}
        texts = {field: str(given[name]) for name, field in _TEXTS.items() if given.get(name)}
        times = {field: _time(given[name]) for name, field in _TIMES.items() if name in given}
        reference = times["b"].replace(microsecond=0)
        numbers |= {field: (time - reference).total_seconds() for field, time in times.items()}
        numbers |= {
            "nzyear": reference.year,
            "nzjday": reference.timetuple().tm_yday,
            "nzhour": reference.hour,
            "nzmin": reference.minute,
            "nzsec": reference.second,
            "delta": float(given["delta"]) if "delta" in given else 1 / given["sampling_rate"],
        }
        if not numbers["delta"] > 0:
            raise BadFileError("its sampling interval is not positive; repair the file")
        return Sac({k: v for k, v in numbers.items() if math.isfinite(v)}, texts, self.samples)


def may_be_rf_hdf5(head: bytes, name: str) -> bool:
    """netCDF and many other formats are HDF5 too."""
    is_named = name.lower().endswith((".h5", ".hdf5"))
    return head.startswith(_MARK) and (b"obspyh5" in head or is_named)


def read_datasets(data: bytes) -> list[Dataset]:
    try:
        import h5py
    except ImportError:
        raise NotImported(
            "rf's HDF5 is read with h5py; install it with `pip install 'rfdb[hdf5]'`"
        ) from None
    datasets: list[Dataset] = []
    n_samples = 0

    def collect(name: str, item: Any) -> None:
        nonlocal n_samples
        if not (isinstance(item, h5py.Dataset) and item.ndim == 1 and "starttime" in item.attrs):
            return
        if item.external or item.is_virtual:
            raise NotImported("its samples are in other files; write it again as one file")
        if {"delta", "sampling_rate"} & set(item.attrs) and "station" in item.attrs:
            n_samples += item.size
            if n_samples > _MAX_SAMPLES or len(datasets) >= _MAX_TRACES:
                raise BadFileError(
                    f"it has over {_MAX_SAMPLES:,} samples or {_MAX_TRACES:,} traces; split it, "
                    "as by station"
                )
            attributes = {
                k: v.decode() if isinstance(v, bytes) else v for k, v in item.attrs.items()
            }
            datasets.append(Dataset(attributes, np.asarray(item[()], float)))

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            file.visititems(collect)
    except (OSError, RuntimeError, KeyError, TypeError) as error:
        raise BadFileError(f"damaged HDF5 ({error}); get the file again") from None
    if not datasets:
        raise NotImported("HDF5, but without traces as rf and obspyh5 write them")
    return datasets


def _time(written: object) -> datetime:
    time = datetime.fromisoformat(str(written))
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
