"""Synthetic files of a given size, written in little memory."""

import gzip
import io
import shutil
import zipfile
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import numpy as np
import obspy
import pymseed

from rfdb.formats.sac import encode_sac

START_S = 1_704_067_200


def _records(source_id: str, samples: np.ndarray, rate_hz: float, start_s: float) -> bytes:
    traces = pymseed.MS3TraceList()
    traces.add_data(source_id, samples.astype(np.int32), "i", rate_hz, starttime_seconds=start_s)
    steim = pymseed.DataEncoding.STEIM2
    return b"".join(traces.generate(max_record_length=512, encoding=steim, format_version=2))


def write_sds(root: Path, n_files: int) -> None:
    """A year of day files for each channel. Each has one record, since a rescan reads none."""
    rng = np.random.default_rng(0)
    for number in range(n_files):
        channel_number, day = divmod(number, 365)
        station, channel = f"S{channel_number // 3:03d}", "BH" + "ZNE"[channel_number % 3]
        folder = root / f"2024/XX/{station}/{channel}.D"
        if day == 0:
            folder.mkdir(parents=True)
        source_id = pymseed.nslc2sourceid("XX", station, "", channel)
        data = _records(source_id, rng.normal(0, 50, 100), 20.0, START_S + 86400 * day)
        (folder / f"XX.{station}..{channel}.D.2024.{day + 1:03d}").write_bytes(data)


def _fill(
    path: Path, size_bytes: int, parts: Iterator[bytes], head: bytes = b"", tail: bytes = b""
) -> None:
    """With as many parts as there are, or as fit."""
    with path.open("wb") as file:
        file.write(head)
        for part in parts:
            if file.tell() + len(part) + len(tail) > size_bytes:
                break
            file.write(part)
        file.write(tail)


def write_miniseed(path: Path, size_bytes: int) -> None:
    """Three unbroken channels at 100 Hz, which take turns by the hour."""
    samples = np.random.default_rng(0).normal(0, 50, 360_000)
    hours = (
        _records(f"FDSN:XX_BIG__H_H_{component}", samples, 100.0, START_S + 3600 * hour)
        for hour in count()
        for component in "ZNE"
    )
    _fill(path, size_bytes, hours)


def write_damaged_miniseed(path: Path, size_bytes: int) -> None:
    """One record in each 500 MB is overwritten."""
    write_miniseed(path, size_bytes)
    with path.open("r+b") as file:
        for offset in range(512_000, path.stat().st_size, 512 * 10**6):
            file.seek(offset + 100)
            file.write(b"\x55" * 200)


def write_gappy_miniseed(path: Path, n_runs: int) -> None:
    samples = np.random.default_rng(0).normal(0, 50, 200)
    runs = (
        _records(f"FDSN:XX_S{i % 1000}__H_H_Z", samples, 100.0, START_S + 60 * (i // 1000))
        for i in range(n_runs)
    )
    _fill(path, 4 * 10**9, runs)


def write_gzip(path: Path, size_bytes: int) -> None:
    plain = path.with_suffix("")
    write_miniseed(plain, size_bytes)
    with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=0) as packed:
        shutil.copyfileobj(source, packed)
    plain.unlink()


def write_zip(path: Path, n_files: int) -> None:
    """All its files are alike, so that what is measured is the archive's own cost."""
    data = _records("FDSN:XX_S1__H_H_Z", np.arange(100), 100.0, START_S)
    with zipfile.ZipFile(path, "w") as packed:
        for number in range(n_files):
            packed.writestr(f"2024/XX/S1/HHZ.D/XX.S1..HHZ.D.{number:07d}", data)


def write_sac(path: Path, size_bytes: int) -> None:
    block = np.random.default_rng(0).normal(0, 50, 10**5).astype("<f4")
    n_blocks = (size_bytes - 632) // block.nbytes
    header = {"delta": 0.01, "b": 0.0, "kstnm": "BIG", "kcmpnm": "HHZ", "nzyear": 2024, "nzjday": 1}
    head = bytearray(encode_sac(header | {"nzhour": 0, "nzmin": 0, "nzsec": 0}, block)[:632])
    head[316:320] = (n_blocks * len(block)).to_bytes(4, "little")
    _fill(path, size_bytes, (block.tobytes() for _ in range(n_blocks)), bytes(head))


def through_obspy(format_name: str, bytes_per_sample: float) -> Callable[[Path, int], None]:
    """Its samples are small, so that the file holds as many as it can."""

    def write(path: Path, size_bytes: int) -> None:
        n_samples = int(size_bytes / bytes_per_sample)
        samples = np.random.default_rng(0).integers(-3, 4, n_samples, np.int32)
        header = {"station": "BIG", "channel": "HHZ", "sampling_rate": 100, "starttime": START_S}
        obspy.Trace(samples, header).write(str(path), format_name)

    return write


def write_hdf5(path: Path, n_traces: int) -> None:
    import h5py

    rng = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        for number in range(n_traces):
            trace = file.create_dataset(
                f"waveforms/{number}", data=rng.normal(0, 50, 1000).astype("f4")
            )
            trace.attrs.update(station=f"S{number % 100}", channel="BHZ", sampling_rate=20.0)
            trace.attrs["starttime"] = _iso(START_S + 100 * number)


def _iso(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%S}"


def _places(number: int) -> tuple[float, float]:
    return 20 + number % 997 / 50, 70 + number % 991 / 30


def write_paths(path: Path, n_lines: int) -> None:
    rows = (
        b"%.3f,%.3f,%.3f,%.3f,%d,3.%03d\n"
        % (*_places(i // 20), 45, 110 + i // 9000 / 99, 5 + i % 20, i % 999)
        for i in range(n_lines - 1)
    )
    _fill(path, 2 * 10**8, rows, b"lat1,lon1,lat2,lon2,period_s,c_km_s\n")


def write_residuals(path: Path, n_lines: int) -> None:
    rows = (
        b"-5.%03d,140.5,33,%.3f,%.3f,0.%03d\n" % (i // 500 % 999, *_places(i % 500), i % 999)
        for i in range(n_lines - 1)
    )
    _fill(path, 2 * 10**8, rows, b"ev_lat,ev_lon,ev_depth_km,st_lat,st_lon,residual_s\n")


def write_event_table(path: Path, n_events: int) -> None:
    rows = (
        b"%s,%.3f,%.3f,33,5.5,us%08d\n" % (_iso(START_S + 600 * i).encode(), *_places(i), i)
        for i in range(n_events)
    )
    _fill(path, 2 * 10**8, rows, b"time,latitude,longitude,depth,mag,id\n")


def write_station_table(path: Path, n_rows: int) -> None:
    rows = (b"XX,S%d,%.3f,%.3f,900,BHZ,0,-90\n" % (i, *_places(i)) for i in range(n_rows))
    _fill(
        path, 2 * 10**8, rows, b"network,station,latitude,longitude,elevation,channel,azimuth,dip\n"
    )


def _around(document: bytes, opening: bytes, closing: bytes) -> tuple[bytes, bytes, bytes]:
    """What comes before the first such element, that element, and what follows the last."""
    start, end = document.index(opening), document.index(closing) + len(closing)
    return document[:start], document[start:end], document.rpartition(closing)[2]


def write_stationxml(path: Path, size_bytes: int) -> None:
    """Copies of a station of ObsPy's example, each with a gain of its own."""
    buffer = io.BytesIO()
    obspy.read_inventory().select(station="FUR").write(buffer, "STATIONXML")
    head, station, tail = _around(buffer.getvalue(), b"<Station ", b"</Station>")
    stations = (
        station.replace(b'"FUR"', b'"S%d"' % i).replace(b">1500.0<", b">1500.%05d<" % i)
        for i in count()
    )
    _fill(path, size_bytes, stations, head, tail)


def write_quakeml(path: Path, size_bytes: int) -> None:
    """Copies of an event of ObsPy's example, ten minutes apart."""
    buffer, catalogue = io.BytesIO(), obspy.read_events()[:1]
    catalogue.write(buffer, "QUAKEML")
    head, event, tail = _around(buffer.getvalue(), b"<event ", b"</event>")
    time = _iso(catalogue[0].origins[0].time.timestamp).encode()
    events = (
        event.replace(time, _iso(START_S + 600 * i).encode()).replace(
            b"20120404_0000041", b"%d" % i
        )
        + b" " * 200
        for i in count()
    )
    _fill(path, size_bytes, events, head, tail)


def write_zmap(path: Path, n_events: int) -> None:
    times = (datetime.fromtimestamp(START_S + 600 * i, UTC) for i in range(n_events))
    rows = (
        "{1:.3f}\t{0:.3f}\t{2:%Y\t%m\t%d}\t5.5\t33\t{2:%H\t%M}\t0.5\n".format(
            *_places(i), time
        ).encode()
        for i, time in enumerate(times)
    )
    _fill(path, 5 * 10**7, rows)


def repeated_sample(name: str, code: bytes) -> Callable[[Path, int], None]:
    """One of ObsPy's sample files, over and over, under new station codes as long as `code`."""

    def write(path: Path, size_bytes: int) -> None:
        text = (Path(obspy.__file__).parent / name).read_bytes()
        _fill(path, size_bytes, (text.replace(code, b"%0*X" % (len(code), i)) for i in count()))

    return write


def write_dataless(path: Path, size_bytes: int) -> None:
    """The station of ObsPy's sample, over and over."""
    sample = Path(obspy.__file__).parent / "io/xseed/tests/data/dataless.seed.BW_FURT"
    data = sample.read_bytes()
    start = next(i for i in range(0, len(data), 4096) if data[i + 6 : i + 7] == b"S")
    _fill(
        path,
        size_bytes,
        (data[start:].replace(b"FURT", b"%04X" % i) for i in count()),
        data[:start],
    )


def write_workbook(path: Path, n_rows: int) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["lat1", "lon1", "lat2", "lon2", "period_s", "c_km_s"])
    for i in range(n_rows):
        sheet.append([*_places(i // 20), 45, 110, 5 + i % 20, 3.5])
    book.save(path)
