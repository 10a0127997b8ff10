"""Waveforms in the formats that ObsPy reads for us."""

import re
import tempfile
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfdb.errors import BadFileError
from rfdb.formats._signatures import OBSPY_FORMATS, UNMARKED_FORMATS
from rfdb.formats.records import (
    ChannelId,
    Contents,
    NotImported,
    Segment,
    _digest_from,
    _hasher_of,
    digest_of,
)
from rfdb.output import counted

# Starts the encoding of a segment whose whole file is decoded. The format's name follows.
WHOLE_FILE = "whole:"
_SEVERAL_FILES = {"Q": "Seismic Handler's Q format", "CSS": "a CSS or NNSA wfdisc table"}
# ObsPy also warns of much that is no fault of the file.
_WARNS_OF_SAMPLES = re.compile(r"truncat|mismatch|checksum|contiguous|wrong start|shouldn't", re.I)
# A line of packed samples has 80 letters. ObsPy's C decoder crashes on much longer ones.
_LONGEST_GSE_LINE = 81
# ObsPy's C decoders keep their state in global variables.
_ONE_AT_A_TIME = threading.Lock()
_SAMPLES_AT_ONCE = 10**6
# About the years 1840 and 2200.
_EARLIEST_S, _LATEST_S = -4e9, 7.3e9


def index_with_obspy(data: bytes, name: str) -> Contents:
    """`name` is ObsPy's for the format."""
    if name in _SEVERAL_FILES:
        raise NotImported(
            f"{_SEVERAL_FILES[name]}, whose samples are in another file; convert them to "
            "miniSEED or SAC, as ObsPy can"
        )
    if name in ("GSE1", "GSE2"):
        _check_gse_lines(data, name)
    traces, warned = read_traces(data, name)
    contents = Contents(name.lower())
    contents.notes += [f"ObsPy warns: {text}" for text in warned if _WARNS_OF_SAMPLES.search(text)]
    n_undated = n_missing = 0
    for trace in traces:
        stats, n_samples = trace.stats, len(trace.data)
        n_missing += max(stats.npts - n_samples, 0)
        if not (n_samples and 0 < stats.sampling_rate < np.inf):
            continue  # a log channel
        if stats.starttime.timestamp == 0:
            n_undated += 1
            continue
        channel = ChannelId(stats.network, stats.station, stats.location, stats.channel)
        segment = whole_file_segment(
            channel, stats.starttime.timestamp, stats.sampling_rate, trace.data, name, len(data)
        )
        scale = float(stats.calib)
        contents.segments.append(replace(segment, scale=None if scale in (0, 1) else scale))
    if not contents.segments:
        cause = "gives no start time" if n_undated else "holds no samples"
        raise NotImported(f"this {name} file {cause}")
    if n_undated:
        contents.notes.append(f"passed over {counted(n_undated, 'trace')} with no start time")
    if n_missing:
        contents.notes.append(f"it lacks {counted(n_missing, 'sample')} that its headers promise")
    return contents


def _check_gse_lines(data: bytes, name: str) -> None:
    """Without the lines around the samples, the decoder would read on into a long header."""
    for section in re.split(rb"(?m)^(?=WID[12] )", data)[1:]:
        header = section.partition(b"\n")[0]
        if b"CM6" not in header and b"CMP6" not in header:
            continue
        parts = re.match(rb"(?s)(.*?)\nDAT[12](.*?)\nCHK[12] ", section)
        lines = (parts[1] + b"\n" + parts[2]).split(b"\n")[1:] if parts else []
        is_long = (len(line) > _LONGEST_GSE_LINE for line in lines if not line.startswith(b"STA2"))
        if not parts or any(is_long):
            raise BadFileError(
                f"damaged {name}: its lines of samples are cut or run together; get the file again"
            )


def whole_file_segment(
    channel: ChannelId, start_s: float, rate_hz: float, samples: Any, name: str, size_bytes: int
) -> Segment:
    """One whose samples are found again by their digest, after all its file is decoded."""
    if not "".join(channel).isprintable():
        raise BadFileError(f"damaged {name}: its codes are not text; get the file again")
    end_s = start_s + (len(samples) - 1) / rate_hz
    if not _EARLIEST_S < start_s <= end_s < _LATEST_S:
        raise BadFileError(f"damaged {name}: its times are absurd; get the file again")
    own = samples_digest(samples)
    digest = digest_of(np.array(own), channel, float(start_s), float(rate_hz))
    encoding = WHOLE_FILE + name
    return Segment(
        channel, start_s, end_s, float(rate_hz), len(samples), encoding, 0, size_bytes, digest, own
    )


def samples_digest(samples: Any) -> int:
    """The same whichever type of number a reader chooses."""
    hasher = _hasher_of("decoded")
    for start in range(0, len(samples), _SAMPLES_AT_ONCE):
        hasher.update(np.ascontiguousarray(samples[start : start + _SAMPLES_AT_ONCE], "<f8").data)
    return _digest_from(hasher)


def read_traces(data: bytes, name: str) -> tuple[list[Any], list[str]]:
    """ObsPy's traces and warnings. The format is always named, so ObsPy never tries others."""
    import obspy  # slow to import, and planning needs none of it

    if name not in OBSPY_FORMATS:
        raise ValueError(f"{name} is not a format of data")
    with (
        _ONE_AT_A_TIME,
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        # Several readers take only a path.
        path = Path(folder, "waveforms")
        path.write_bytes(data)
        try:
            stream = obspy.read(str(path), format=name, check_compression=False)
        except Exception as error:  # the readers raise every kind, the plain one too
            cause = _one_line(error) or type(error).__name__
            if str(path) in cause:
                raise NotImported(f"ObsPy finds no time series in this {name} file") from None
            if name in UNMARKED_FORMATS or isinstance(error, NotImplementedError):
                raise NotImported(
                    f"it starts as {name}, but ObsPy cannot read it ({cause})"
                ) from None
            raise BadFileError(
                f"damaged {name}: ObsPy cannot read it ({cause}); get the file again"
            ) from None
    # A masked array has gaps, which must not pass for samples.
    traces = [p for t in stream for p in (t.split() if np.ma.isMaskedArray(t.data) else [t])]
    return traces, list(dict.fromkeys(_one_line(warning.message) for warning in caught))


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:200].rstrip(".")
