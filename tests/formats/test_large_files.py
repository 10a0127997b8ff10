"""A file that is read in parts gives what it gives as a whole. Here the parts are made small."""

import io
import tracemalloc
from dataclasses import replace

import numpy as np
import obspy
import openpyxl
import pymseed
import pytest

from rfdb.errors import BadFileError, UsageError
from rfdb.formats._file_bytes import FileBytes
from rfdb.formats._metadata import read_metadata
from rfdb.formats._spool import Spool
from rfdb.formats.miniseed import index_miniseed
from rfdb.formats.sac import encode_sac
from rfdb.formats.text import decode_text, numbered_lines
from rfdb.formats.waveforms import StoredSegment
from rfdb.ingest import Options
from rfdb.ingest.loading import _open
from rfdb.ingest.reading import Reader
from tests.formats.reading import read, samples_of
from tests.formats.test_miniseed import START, VOLUME_HEADER, packed, without_blockettes

pytestmark = pytest.mark.filterwarnings("ignore:.*not a valid QuakeML URI")

SAMPLES = np.random.default_rng(1).integers(-900, 900, 40_000).astype("i4")
LONG = packed(SAMPLES)
RECORDS = [LONG[start : start + 512] for start in range(0, len(LONG), 512)]
NORTH = [record.replace(b"BHZ", b"BHN") for record in RECORDS]
MIDNIGHT = {"nzyear": 2015, "nzjday": 1, "nzhour": 0, "nzmin": 0, "nzsec": 0}
SAC = encode_sac(MIDNIGHT | {"delta": 0.05, "b": 0.0, "kstnm": "AAA", "kcmpnm": "BHR"}, SAMPLES)
PATHS = "lat1,lon1,lat2,lon2,period_s,c_km_s,wave\n" + "".join(
    f"30,{90 + i / 100},35,100,{5 + i % 7},{'' if i % 50 == 3 else 3.5},{'RL'[i % 2]}\n"
    for i in range(300)
)


def version_3():
    traces = pymseed.MS3TraceList()
    traces.add_data("FDSN:XX_AAA__B_H_Z", SAMPLES, "i", 20.0, starttime_seconds=START.timestamp)
    return b"".join(traces.generate(max_record_length=500, encoding=pymseed.DataEncoding.STEIM2))


@pytest.fixture
def in_parts(monkeypatch):
    """A function that reads a file as if it were large."""

    def read_in_parts(path, block_bytes=4000, **options):
        with monkeypatch.context() as patch:
            patch.setattr("rfdb.ingest.loading._MAX_HELD_BYTES", 0)
            patch.setattr("rfdb.formats._file_bytes.BLOCK_BYTES", block_bytes)
            patch.setattr("rfdb.formats._seed_index._BLOCK_BYTES", block_bytes)
            patch.setattr("rfdb.formats._seed_records._LONGEST_RECORD_BYTES", 1024)
            patch.setattr("rfdb.formats._seed_records._SEARCHED_BYTES", 4096)
            patch.setattr("rfdb.formats._bulletins._PORTION_LETTERS", 100)
            patch.setattr("rfdb.formats.records._SPOOLED_BYTES", 0)
            patch.setattr("rfdb.formats.records._spool", lambda n_held=7: Spool(7))
            reader, data = Reader(Options(**options)), _open(path)
            assert isinstance(data, FileBytes)
            return reader.read(path, data, reader.preview(data, path.name))

    return read_in_parts


def listed(contents):
    others = {measure: list(points) for measure, points in contents._other_paths.items()}
    lists = {name: list(getattr(contents, name)) for name in ("paths", "times", "stations")}
    segments = sorted(contents.segments, key=lambda own: (own.id, own.byte_start))
    return replace(contents, **lists, segments=segments, _other_paths=others)


LAYOUTS = {
    "plain": LONG,
    "version 3": version_3(),
    "multiplexed": b"".join(z + n for z, n in zip(RECORDS, NORTH, strict=True)),
    "one channel after another": LONG + b"".join(NORTH),
    "a gap": b"".join(RECORDS[:50] + RECORDS[60:]),
    "cut": LONG + LONG[:300],
    "filled up": LONG + bytes(20_000),
    "long padding": LONG[:25_600] + bytes(20_480) + LONG[25_600:],
    "stray text": LONG[:25_600] + b"login: " * 11 + LONG[25_600:],
    "two qualities": LONG + packed(SAMPLES + 1, quality="M"),
    "old records": without_blockettes(LONG),
    "full SEED": VOLUME_HEADER + LONG,
}


@pytest.mark.parametrize("block_bytes", [4000, 12_800, 25_600])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_miniseed_in_blocks_equals_the_whole(tmp_path, in_parts, layout, block_bytes):
    (path := tmp_path / "a").write_bytes(LAYOUTS[layout])
    whole, parts = listed(read(path)), listed(in_parts(path, block_bytes))
    if layout == "filled up":  # only those zeros that are not in the last block are noted
        parts.notes = []
    assert parts == whole
    assert sum(segment.n_samples for segment in parts.segments) > 37_000


@pytest.mark.parametrize("layout", [*LAYOUTS, "SAC"])
def test_a_window_of_a_long_segment_equals_that_from_all_its_bytes(tmp_path, monkeypatch, layout):
    def windows():
        found = [
            StoredSegment(own, path).read(own.start_s + after_s, own.start_s + after_s + 150)
            for own in read(path).segments
            for after_s in range(-100, int(own.end_s - own.start_s), 170)
        ]
        return [(window.start_s, window.samples.tolist()) for window in found]

    (path := tmp_path / "a").write_bytes(LAYOUTS.get(layout, SAC))
    expected = windows()
    monkeypatch.setattr("rfdb.formats.waveforms._MAX_READ_BYTES", 0)
    monkeypatch.setattr("rfdb.formats._long_segments._BLOCK_BYTES", 4000)
    monkeypatch.setattr("rfdb.formats._seed_records._LONGEST_RECORD_BYTES", 1024)
    monkeypatch.setattr("rfdb.formats._seed_records._SEARCHED_BYTES", 4096)
    assert windows() == expected


@pytest.mark.parametrize("number", range(6, 20))
@pytest.mark.parametrize("fault", ["overwritten", "cut"])
def test_damage_near_the_end_of_a_block_costs_only_its_record(tmp_path, in_parts, number, fault):
    own = RECORDS[number]
    bad = own[:200] if fault == "cut" else own[:100] + b"\x55" * 200 + own[300:]
    (path := tmp_path / "a").write_bytes(b"".join([*RECORDS[:number], bad, *RECORDS[number + 1 :]]))
    contents = in_parts(path)
    assert listed(contents) == listed(read(path))
    n_lost = index_miniseed(own).segments[0].n_samples
    before, after = (samples_of(segment, path).tolist() for segment in contents.segments)
    assert before == SAMPLES[: len(before)].tolist()
    assert after == SAMPLES[len(before) + n_lost :].tolist()


def test_records_out_of_order_across_blocks_are_all_kept(tmp_path, in_parts):
    (path := tmp_path / "a").write_bytes(b"".join(RECORDS[80:] + RECORDS[:80]))
    segments = sorted(in_parts(path).segments, key=lambda segment: segment.start_s)
    assert np.concatenate([samples_of(own, path) for own in segments]).tolist() == SAMPLES.tolist()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("location", ["", "00", " 1"])
def test_whole_traces_are_indexed_as_they_are_record_by_record(monkeypatch, order, location):
    stream, buffer = obspy.read(), io.BytesIO()
    for trace in stream:
        trace.data, trace.stats.location = trace.data.astype("i4"), location
    stream.write(buffer, "MSEED", reclen=256, byteorder=order)
    quick = index_miniseed(buffer.getvalue())
    monkeypatch.setattr("rfdb.formats._seed_index._pieces_of_whole_traces", lambda block: None)
    assert quick == index_miniseed(buffer.getvalue())
    assert [segment.n_samples for segment in quick.segments] == [3000] * 3


def test_long_sac_equals_the_whole(tmp_path, in_parts):
    (path := tmp_path / "a.sac").write_bytes(SAC)
    assert listed(in_parts(path)) == listed(read(path))
    path.write_bytes(SAC[:-400])
    with pytest.raises(BadFileError, match="promises 40000 samples"):
        in_parts(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r\r\n", "\r"])
def test_text_is_decoded_alike_wherever_a_block_ends(monkeypatch, encoding, line_end):
    lines = ["station", "Zürich", "", "a\x1ab", "Évora é"]
    data = (line_end.join(lines) + "\x1a").encode(encoding)
    expected = "\n".join(lines) if line_end.endswith("\n") else "\n".join(filter(None, lines))
    for block_bytes in (1, 2, 3, 7, 1000):
        monkeypatch.setattr("rfdb.formats._file_bytes.BLOCK_BYTES", block_bytes)
        assert decode_text(data) == expected
        assert [line for _, line in numbered_lines(data)] == list(filter(None, lines))


def written(thing, format_name):
    buffer = io.BytesIO()
    thing.write(buffer, format_name)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        PATHS.encode,
        lambda: PATHS.replace(",", ";").replace(".", ",").encode("utf-16"),
        lambda: (
            b"ev_lat,ev_lon,ev_depth_km,st_lat,st_lon,residual_s\n" + b"5,9,33,20,70,0.1\n" * 99
        ),
        lambda: written(obspy.read_inventory(), "STATIONXML"),
        lambda: written(obspy.read_events(), "QUAKEML"),
        lambda: written(obspy.read_events(), "QUAKEML").replace(b"41.818", b"north"),
    ],
    ids=["paths", "semicolons", "residuals", "StationXML", "QuakeML", "a bad event"],
)
def test_tables_and_xml_in_parts_equal_the_whole(tmp_path, in_parts, make):
    (path := tmp_path / "a").write_bytes(make())
    whole = listed(read(path))
    assert listed(in_parts(path, 300)) == whole
    assert whole.paths or whole.times or whole.stations or whole.origins


def test_a_bulletin_in_portions_equals_the_whole(tmp_path, in_parts):
    rows = [f"9{day}.5\t30.5\t2015\t3\t{day}\t5.5\t33\t1\t2\t3.5" for day in range(1, 10)]
    (path := tmp_path / "a").write_text("\n".join(rows))
    found = [[replace(o, public_id="") for o in own(path).origins] for own in (read, in_parts)]
    assert found[0] == found[1]
    assert len(found[0]) == 9


def test_a_fault_at_the_end_fails_the_whole_file(tmp_path, in_parts):
    (path := tmp_path / "a").write_text(PATHS + "30,90,35,100,5,3500,R\n")
    with pytest.raises(BadFileError, match="line 302: 3500 is no velocity"):
        in_parts(path)
    path.write_bytes(written(obspy.read_inventory(), "STATIONXML")[:-30])
    with pytest.raises(BadFileError, match="damaged stationxml"):
        in_parts(path)


def test_a_table_takes_no_memory_for_each_row(tmp_path, in_parts):
    (path := tmp_path / "a").write_text(PATHS + PATHS.partition("\n")[2] * 15)
    in_parts(path)
    tracemalloc.start()
    contents = in_parts(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(map(len, contents._all_paths.values())) == 16 * 294
    assert peak_bytes < 5 * path.stat().st_size


def test_notes_on_very_many_rows_are_counted(tmp_path):
    (path := tmp_path / "a").write_text(PATHS + "30,90,35,100,5,,R\n" * 1094)
    assert read(path).notes[1000:] == ["it has 100 more notes"]


def test_what_is_over_a_limit_is_refused_with_the_next_step(tmp_path, monkeypatch):
    monkeypatch.setattr("rfdb.formats.records._MAX_EVENTS", 2)
    (path := tmp_path / "a").write_bytes(written(obspy.read_events(), "QUAKEML"))
    with pytest.raises(BadFileError, match="over 2 events; split it"):
        read(path)
    monkeypatch.setattr("rfdb.formats._seed_runs.MAX_RUNS", 2)
    with pytest.raises(BadFileError, match="over 2 traces or gaps; split it"):
        index_miniseed(b"".join(RECORDS[::2]))
    obspy.read()[:1].write(str(path), "SLIST")
    with path.open("ab") as file:
        file.truncate(31 * 10**6)
    with pytest.raises(BadFileError, match="over 30 MB; split it, or convert it to miniSEED"):
        read(path)
    with pytest.raises(UsageError, match="a line of over a million letters"):
        list(numbered_lines(b"1," * 10**6))


def test_a_workbook_keeps_the_paths_of_every_wave():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for line in PATHS.splitlines():
        book.active.append(line.split(","))
    book.save(buffer)
    found = read_metadata(buffer.getvalue(), "a.xlsx")._all_paths
    assert found == read_metadata(PATHS.encode(), "a.csv")._all_paths
    assert len(found["love", "phase"]) == 144
