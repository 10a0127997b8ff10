"""One bad part of a miniSEED file costs only itself, and pieces are joined at their own times."""

import io
from dataclasses import replace

import numpy as np
import pytest
from obspy import Trace, UTCDateTime

from rfdb.errors import BadFileError
from rfdb.formats.miniseed import index_miniseed
from rfdb.formats.waveforms import StoredSegment, best_run, read_run
from tests.formats.reading import read, samples_of

START = UTCDateTime(2015, 3, 1)
SAMPLES = np.random.default_rng(5).integers(-900, 900, 4000).astype("i4")
VOLUME_HEADER = b"000001V 0100018 2.409~~~~~".ljust(512) + b"000002A ".ljust(512, b"x")


def packed(samples=SAMPLES, late_s=0.0, rate_hz=20.0, quality="D", encoding="STEIM1"):
    header = {"station": "AAA", "channel": "BHZ", "sampling_rate": rate_hz}
    header |= {"starttime": START + late_s, "mseed": {"dataquality": quality}}
    buffer = io.BytesIO()
    Trace(samples, header).write(buffer, "MSEED", reclen=512, encoding=encoding)
    return buffer.getvalue()


def without_blockettes(data):
    data = bytearray(data)
    for offset in range(0, len(data), 512):
        data[offset + 39], data[offset + 46 : offset + 64] = 0, bytes(18)
    return bytes(data)


def stored(path, data):
    path.write_bytes(data)
    return [StoredSegment(segment, path) for segment in read(path).segments]


SOUND = packed()
OLD = without_blockettes(SOUND)


@pytest.mark.parametrize(
    ("data", "note"),
    [
        (SOUND[:1024] + bytes(1000) + SOUND[1024:], "1,000 bytes of padding"),
        (SOUND[:512] + b"000002".ljust(512) + SOUND[512:], "512 bytes of padding"),
        (b"000001".ljust(512) + SOUND, "512 bytes of padding"),
        (SOUND[:512] + b"login: " * 11 + SOUND[512:], "77 bytes with no readable header"),
        (SOUND + SOUND[:300], "last record of 300 bytes"),
        (SOUND + SOUND[:5], "last record of 5 bytes"),
        (SOUND[:512] + SOUND[512:800] + SOUND[512:], "1 damaged record"),
        (OLD[:1024] + bytes(512) + OLD[1024:], "512 bytes of padding"),
        (OLD, None),
        (OLD + bytes(100), None),
        (SOUND + bytes(700), None),
        (VOLUME_HEADER + SOUND, None),
        (VOLUME_HEADER + OLD, None),
    ],
    ids=range(13),
)
def test_other_bytes_cost_no_sample(tmp_path, data, note):
    (whole,) = stored(tmp_path / "a", data)
    notes = [text for text in read(whole.path).notes if "station" not in text]
    assert [note in text for text in notes] == ([True] if note else [])
    assert whole.segment.digest == index_miniseed(SOUND).segments[0].digest
    for first, last in ((100, 1500), (3900, 3999)):
        window = whole.read(START.timestamp + (first + 1) / 20, START.timestamp + last / 20)
        assert window.samples[: last - first + 1].tolist() == SAMPLES[first : last + 1].tolist()


@pytest.mark.parametrize(
    ("data", "offset", "written", "note"),
    [
        (SOUND, 200, b"\x55\x55", "1 damaged record with 206 samples"),
        (SOUND, 54, b"\x0c", "1 damaged record with 206 samples"),
        (SOUND, 0, b"\xa7" * 48, "512 bytes with no readable header"),
        (OLD, 0, b"\xa7" * 48, "512 bytes with no readable header"),
    ],
    ids=["samples", "length", "header", "old header"],
)
@pytest.mark.parametrize("number", [0, 3])
def test_a_damaged_record_leaves_a_counted_gap(tmp_path, data, offset, written, note, number):
    data, at = bytearray(data), 512 * number + offset
    n_lost = int.from_bytes(data[512 * number + 30 : 512 * number + 32], "big")
    data[at : at + len(written)] = written
    pieces = stored(tmp_path / "a", data)
    assert note.replace("206", str(n_lost)) in read(tmp_path / "a").notes[0]
    assert sum(piece.segment.n_samples for piece in pieces) == len(SAMPLES) - n_lost
    for piece in pieces:
        first = round(20 * (piece.segment.start_s - START.timestamp))
        expected = SAMPLES[first : first + piece.segment.n_samples]
        assert samples_of(piece.segment, piece.path).tolist() == expected.tolist()


def test_a_file_with_no_sound_record_fails():
    with pytest.raises(BadFileError, match="holds only a cut"):
        index_miniseed(SOUND[:400])


def test_a_fraction_of_a_whole_second_is_carried(tmp_path):
    data = bytearray(packed(SAMPLES[:100], late_s=7))
    data[26], data[28:30] = 6, (10_000).to_bytes(2, "big")
    (whole,) = stored(tmp_path / "a", data)
    assert whole.segment.start_s == (START + 7).timestamp
    assert samples_of(whole.segment, whole.path).tolist() == SAMPLES[:100].tolist()


@pytest.mark.parametrize("rate_hz", [10.0, 100.0])
@pytest.mark.parametrize("wander", [0.0, 2e-4])
def test_pieces_with_wandering_rates_and_late_starts_keep_their_times(tmp_path, rate_hz, wander):
    pieces, late_s = [], 0.0
    for number in range(12):
        own_hz = rate_hz * (1 + wander * (number % 3))
        wave = np.sin(0.3 * rate_hz * (late_s + np.arange(500) / own_hz))
        pieces += stored(tmp_path / str(number), packed(wave, late_s, own_hz, encoding="FLOAT64"))
        late_s = round(late_s + 500 / own_hz + 0.4 / rate_hz, 4)
    span_s = START.timestamp + 700 / rate_hz, START.timestamp + 5500 / rate_hz
    trace = read_run(best_run(pieces, span_s[0], span_s), *span_s)
    assert trace.start_s <= span_s[0] < span_s[1] <= trace.end_s + trace.dt_s
    error = trace.samples - np.sin(0.3 * rate_hz * (trace.time_s - START.timestamp))
    # At a join the samples are 0.4 of a step out of line; elsewhere they are exact.
    assert np.abs(error).max() < 0.15
    assert np.median(np.abs(error)) < 1e-3


@pytest.mark.parametrize("layout", ["two files", "one file", "interleaved"])
@pytest.mark.parametrize("late_s", [-0.4, 0.0, 0.4])
def test_the_better_quality_code_is_read(tmp_path, layout, late_s):
    raw, checked = packed(-SAMPLES, late_s), packed(quality="Q")
    if layout == "two files":
        copies = stored(tmp_path / "d", raw) + stored(tmp_path / "q", checked)
    elif layout == "one file":
        copies = stored(tmp_path / "both", raw + checked)
    else:
        records = (own[at : at + 512] for at in range(0, 20_000, 512) for own in (raw, checked))
        copies = stored(tmp_path / "both", b"".join(records))
    assert [copy.segment.quality for copy in copies] == [2, 3]
    for span_s in ((50, 100), (150, 250), (-50, 100)):
        span_s = tuple(START.timestamp + time_s for time_s in span_s)
        for order in (copies, copies[::-1]):
            trace = read_run(best_run(order, START.timestamp + 99, span_s), *span_s)
            first = round(20 * (trace.start_s - START.timestamp))
            # Past the end of the better copy, the other goes on.
            own = trace.samples[: len(SAMPLES) - first]
            assert own.tolist() == SAMPLES[first:][: len(own)].tolist()


def test_a_scrap_with_a_better_code_or_a_copy_with_none_changes_nothing(tmp_path):
    (raw,), (scrap,) = (
        stored(tmp_path / "d", SOUND),
        stored(tmp_path / "q", packed(SAMPLES[:1200], quality="Q")),
    )
    span_s = START.timestamp, START.timestamp + 150
    assert best_run([scrap, raw], START.timestamp + 30, span_s) == [raw]
    plain = replace(raw, segment=replace(raw.segment, quality=None))
    assert best_run([plain, raw], START.timestamp + 30, span_s) == [plain]
