"""Ingest's time and memory: python -m benchmarks.files [PART]... [--keep DIR] [--share S]

Commands are timed whole, from the shell, with their start-up. Memory is the most that any one of
their processes took, and leaves out PostgreSQL's.

rescan      an unchanged SDS tree of 200,000 files, beside find; also rescan-copies and
            rescan-release. The first ingest takes minutes, so use --keep to repeat them
speed       event-cut miniSEED and SAC
earthquake  one new file, in a small archive and in one filled by SQL to 2,000,000 waveforms
limits      a file at each limit; or name some of them, such as miniseed and paths
"""

import argparse
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.release import CURRENT, RELEASE, Version, released
from benchmarks.timing import seconds

MB = 10**6
# By the name of a part: what it is, its file's name and writer, and the size that it is written at.
LIMITS: dict[str, tuple[str, str, tuple[Any, ...], int]] = {
    "miniseed": ("miniSEED", "a.mseed", ("write_miniseed",), 4000 * MB),
    "damaged": ("miniSEED with damaged records", "a.mseed", ("write_damaged_miniseed",), 4000 * MB),
    "gaps": ("miniSEED of {:,} traces", "a.mseed", ("write_gappy_miniseed",), 200_000),
    "gzip": ("miniSEED in gzip", "a.mseed.gz", ("write_gzip",), 4000 * MB),
    "zip": ("zip of {:,} files", "a.zip", ("write_zip",), 500_000),
    "sac": ("SAC", "a.sac", ("write_sac",), 4000 * MB),
    "sac-text": ("alphanumeric SAC", "a.txt", ("through_obspy", "SACXY", 15.3), 30 * MB),
    "gse2": ("GSE2", "a.gse", ("through_obspy", "GSE2", 1.02), 30 * MB),
    "slist": ("SLIST", "a.txt", ("through_obspy", "SLIST", 2.45), 30 * MB),
    "hdf5": ("HDF5 of {:,} traces", "a.h5", ("write_hdf5",), 25_000),
    "paths": ("table of paths, {:,} lines", "a.csv", ("write_paths",), 5_000_000),
    "residuals": ("table of residuals, {:,} lines", "a.csv", ("write_residuals",), 5_000_000),
    "workbook": ("workbook of {:,} paths", "a.xlsx", ("write_workbook",), 750_000),
    "events": ("table of {:,} events", "a.csv", ("write_event_table",), 200_000),
    "revised": ("a new version of {:,} events", "a.csv", ("write_event_table",), 200_000),
    "stations": ("table of {:,} stations", "a.csv", ("write_station_table",), 100_000),
    "stationxml": ("StationXML", "a.xml", ("write_stationxml",), 500 * MB),
    "quakeml": ("QuakeML", "a.xml", ("write_quakeml",), 500 * MB),
    "zmap": ("ZMAP bulletin of {:,} events", "a.txt", ("write_zmap",), 200_000),
    "dataless": ("dataless SEED", "a.seed", ("write_dataless",), 9_990_000),
    "resp": (
        "RESP",
        "a.resp",
        ("repeated_sample", "io/xseed/tests/data/RESP.BW.FURT..EHZ", b"FURT"),
        10 * MB,
    ),
}
# The release holds these whole, so both versions are also given this share of the limit.
BESIDE_RELEASE = {"miniseed": 0.1, "sac": 0.1, "paths": 0.05, "stationxml": 0.05, "quakeml": 0.02}
# By the name of a part: its title, whether the release is timed, and the flags of `ingest`.
RESCANS = {
    "rescan": ("`rfdb ingest --in-place`", False, ["--in-place"]),
    "rescan-copies": ("`rfdb ingest`, with copies in the store", False, []),
    "rescan-release": (f"`rfdb ingest --in-place` of {RELEASE}", True, ["--in-place"]),
}
# Copies of twenty waveforms, each in another file and an hour earlier than the last.
FILLING = """
    INSERT INTO core.file (id, sha256, size_bytes, format, source_path, modified_ns, in_place)
    OVERRIDING SYSTEM VALUE
    SELECT 1000000 + i, md5(i::text) || md5(i::text), 1, 'miniseed', '/elsewhere/' || i, 0, true
    FROM generate_series(1, {n_files}) i;
    INSERT INTO core.experiment_file (experiment_id, file_id, source_path, options, rank)
    SELECT 1, id, source_path, '', id FROM core.file WHERE id > 1000000;
    INSERT INTO core.seen_file SELECT 'e', source_path, 1, 0, sha256 FROM core.file
    WHERE id > 1000000;
    INSERT INTO core.waveform (experiment_id, file_id, network, station, location, channel,
        start_time, end_time, sampling_rate_hz, n_samples, encoding, byte_start, byte_end, digest,
        samples_digest)
    SELECT 1, 1000000 + i, network, station, location, channel, start_time - i * interval '1 h',
           end_time - i * interval '1 h', sampling_rate_hz, n_samples, encoding, byte_start,
           byte_end, digest # i, samples_digest # i
    FROM generate_series(1, {n_files}) i,
         (SELECT * FROM core.waveform ORDER BY id LIMIT 20) copied;
    ANALYZE"""


def apart(function: Callable[..., None], *arguments: object) -> None:
    """In another process, for a command's memory is counted from that of the one that starts it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(function, *arguments).result()


def write(writer: tuple[Any, ...], path: Path, size: int) -> None:
    from benchmarks import _large_files

    function = getattr(_large_files, writer[0])
    (function(*writer[1:]) if writer[1:] else function)(path, size)


def write_events(folder: Path, events: range, as_sac: bool = False) -> None:
    import obspy

    from benchmarks._recordings import write_experiment

    write_experiment(folder, 0, events)
    for path in list(folder.glob("*.mseed")) if as_sac else ():
        import pymseed

        for channel in pymseed.MS3TraceList.from_file(str(path), unpack_data=True):
            names = ("network", "station", "location", "channel")
            header = dict(zip(names, pymseed.sourceid2nslc(channel.sourceid), strict=True))
            header |= {"starttime": channel[0].starttime_seconds, "delta": 1 / channel[0].samprate}
            trace = obspy.Trace(channel[0].np_datasamples.copy(), header)
            trace.write(f"{path.with_suffix('')}.{trace.id}.sac", "SAC")
        path.unlink()


def medians_s(commands: dict[str, Callable[[], object]], n_rounds: int) -> dict[str, float]:
    """They take turns, after a round to warm up."""
    rounds = [[seconds(own) for own in commands.values()] for _ in range(n_rounds + 1)]
    return dict(zip(commands, map(statistics.median, zip(*rounds[1:], strict=True)), strict=True))


def rescan(root: Path, share: float, chosen: list[str]) -> Iterator[str]:
    tree = root / "sds"
    if not tree.exists():
        apart(write, ("write_sds",), tree, int(200_000 * share))

    def find(*action: str) -> None:
        subprocess.run(["find", tree, "-type", "f", *action], stdout=subprocess.DEVNULL, check=True)

    commands: dict[str, Callable[[], object]] = {
        "`find -printf '%p %s %T@\\n'`": partial(find, "-printf", "%p %s %T@\n"),
        "`find -exec stat -c '%n %s %Y' {} +`": partial(
            find, "-exec", "stat", "-c", "%n %s %Y", "{}", "+"
        ),
    }
    with ExitStack() as stack:
        for name in chosen:
            title, is_release, flags = RESCANS[name]
            version = released() if is_release else CURRENT
            archive = stack.enter_context(version.archive(root / name))
            commands[title] = partial(version.timed, archive, "ingest", tree, "-e", "sds", *flags)
        commands["an empty `rfdb sql`"] = partial(
            CURRENT.timed, stack.enter_context(CURRENT.archive(root / "empty")), "sql", "SELECT 1"
        )
        times_s = medians_s(commands, 5)
    printf_s, stat_s, *_ = times_s.values()
    yield "| rescan | s | × `find -printf` | × `find -exec stat` |\n|---|--:|--:|--:|"
    for title, own_s in times_s.items():
        yield f"| {title} | {own_s:.2f} | {own_s / printf_s:.1f} | {own_s / stat_s:.1f} |"


def ingested(
    version: Version, root: Path, path: Path, is_revised: bool = False
) -> tuple[float, float]:
    """The seconds and megabytes of an ingest into a new archive, or of the file's next version."""
    try:
        with version.archive(root / "archive") as archive:
            if is_revised:
                version.timed(archive, "ingest", path, "-e", "e")
                with path.open("ab") as file:
                    file.write(b"\n")
            return version.timed(archive, "ingest", path, "-e", "e")
    finally:
        shutil.rmtree(root / "archive")


def speed(root: Path, share: float) -> Iterator[str]:
    versions = released(), CURRENT
    yield f"| first ingest | {versions[0].name} (s) | now (s) | ratio |\n|---|--:|--:|--:|"
    for title, n_events, as_sac in (
        ("miniSEED", 1, False),
        ("miniSEED", 400, False),
        ("SAC", 100, True),
    ):
        n_events = max(int(n_events * share), 1)
        apart(write_events, root / "events", range(n_events), as_sac)
        rounds = [[ingested(own, root, root / "events")[0] for own in versions] for _ in range(3)]
        shutil.rmtree(root / "events")
        old_s, new_s = map(statistics.median, zip(*rounds, strict=True))
        cells = f"{old_s:.2f} | {new_s:.2f} | {old_s / new_s:.1f}"
        yield f"| {25 * n_events:,} records of {title} | {cells} |"


def fill(folder: Path, n_waveforms: int) -> None:
    from rfdb.archive import Archive

    with Archive(folder) as archive, archive.engine.begin() as connection:
        connection.exec_driver_sql(FILLING.format(n_files=n_waveforms // 20))


def earthquake(root: Path, share: float) -> Iterator[str]:
    n_waveforms, n_rounds = int(2_000_000 * share), 5
    apart(write_events, root / "first", range(20))
    apart(write_events, root / "later", range(20, 21 + n_rounds))
    times_s: dict[str, list[list[float]]] = {"a new file": [], "that file, overwritten": []}
    with CURRENT.archive(root / "small") as small, CURRENT.archive(root / "large") as large:
        for archive in (small, large):
            CURRENT.timed(archive, "ingest", root / "first", "-e", "e")
        apart(fill, large, n_waveforms)
        for source in sorted((root / "later").glob("*.mseed")):
            folder = root / "incoming" / source.stem
            folder.mkdir(parents=True)
            command = "ingest", folder, "-e", "e", "--in-place"
            for padding, rounds in zip((b"", bytes(512)), times_s.values(), strict=True):
                (folder / source.name).write_bytes(source.read_bytes() + padding)
                rounds.append([CURRENT.timed(own, *command)[0] for own in (small, large)])
    yield f"| one earthquake | 1,500 waveforms (s) | {n_waveforms:,} (s) | ratio |"
    yield "|---|--:|--:|--:|"
    for title, rounds in times_s.items():
        small_s, large_s = map(statistics.median, zip(*rounds[1:], strict=True))
        yield f"| {title} | {small_s:.2f} | {large_s:.2f} | {large_s / small_s:.2f} |"
    for name in ("first", "later", "incoming", "small", "large"):
        shutil.rmtree(root / name)


def limits(root: Path, share: float, names: list[str]) -> Iterator[str]:
    yield f"| file | MB | now | {released().name} |\n|---|--:|--:|--:|"
    for name in names:
        title, file_name, writer, limit = LIMITS[name]
        runs = [(share, [CURRENT])]
        if name in BESIDE_RELEASE:
            runs.insert(0, (share * BESIDE_RELEASE[name], [CURRENT, released()]))
        for own_share, versions in runs:
            path, size = root / file_name, int(limit * own_share)
            apart(write, writer, path, size)
            cells = [
                "{:,.0f} s, {:,.0f} MB".format(*ingested(own, root, path, name == "revised"))
                for own in versions
            ]
            cells += [""] * (2 - len(cells))
            size_mb = path.stat().st_size / MB
            yield f"| {title.format(size)} | {size_mb:,.0f} | {' | '.join(cells)} |"
            path.unlink()


def main() -> None:
    parts = {"speed": speed, "earthquake": earthquake}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(LIMITS))
    parser.add_argument("--keep", type=Path, help="keep the SDS tree and its archives here")
    parser.add_argument("--share", type=float, default=1.0, help="of each size, for a trial")
    arguments = parser.parse_args()
    chosen = arguments.parts or [*RESCANS, *parts, "limits"]
    if unknown := set(chosen) - {*RESCANS, *parts, "limits", *LIMITS}:
        parser.error(f"there is no part {unknown.pop()}")
    tables = [own for name, own in parts.items() if name in chosen]
    if rescans := [name for name in RESCANS if name in chosen]:
        tables.insert(0, partial(rescan, chosen=rescans))
    if names := [name for name in LIMITS if name in chosen or "limits" in chosen]:
        tables.append(partial(limits, names=names))
    with tempfile.TemporaryDirectory() as scratch:
        root = (arguments.keep or Path(scratch)).resolve()
        root.mkdir(parents=True, exist_ok=True)
        for table in tables:
            for line in table(root, arguments.share):
                print(line, flush=True)
            print()


if __name__ == "__main__":
    main()
