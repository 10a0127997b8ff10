"""ObsPy's own sample files are stored as ObsPy reads them, or are refused with the cause."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import obspy
import pytest

from rfdb.errors import BadFileError
from rfdb.formats._waveform_files import waveform_format
from rfdb.formats.records import NotImported
from rfdb.ingest.renaming import Rename
from tests.formats.reading import read, samples_of

# ObsPy's name for a format, its folder there, and its ordinary samples.
STORED = [
    ("AH", "ah", "ah?.f hrv.lh.zne st.ah"),
    ("ALSEP_PSE", "alsep", "pse.a15*"),
    ("ALSEP_WTH", "alsep", "wth.*"),
    ("ALSEP_WTN", "alsep", "wtn.*"),
    ("DMX", "dmx", "*.dmx"),
    ("GCF", "gcf", "*.gcf"),
    ("GSE1", "gse2", "acc.gse y2000.gse loc_STAU*"),
    ("GSE2", "gse2", "boa* loc_R*.z sta2.gse2 twice*"),
    ("KINEMETRICS_EVT", "kinemetrics", "B*.evt"),
    ("KNET", "nied", "*.knet"),
    ("MSEED", "mseed", "*fullseed* BW.* CH.* *_encoding.mseed *noise* *single_blkt* micro* gaps.*"),
    ("MSEED", "mseed", "bizarre/*no_blkt* bizarre/endiantest* quality*flags.mseed two_channels.*"),
    ("MSEED", "seisan", "*.mseed"),
    ("MSEED", "xseed", "arclink_full.seed"),
    ("PDAS", "pdas", "p*"),
    ("REFTEK130", "reftek", "*.rt130 ?????????_????????"),
    ("RG16", "rg16", "*.fcnt"),
    ("SAC", "sac", "LMOW* dis.* seism.sac test.sac* null_terminated.sac"),
    ("SEG2", "seg2", "*.seg2"),
    ("SEGY", "segy", "*1.sgy_first_trace *34.sgy_first_trace *.sgy"),
    ("SEISAN", "seisan", "*__0?? *_Z *J90 *_21_1 *.203"),
    ("SH_ASC", "sh", "*.ASC"),
    ("SLIST", "ascii", "slist.ascii slist_[2fi]*"),
    ("SU", "segy", "*.su *.su_first_trace"),
    ("TSPAIR", "ascii", "tspair.ascii tspair_[2f]*"),
    ("WIN", "win", "*.24bits"),
    ("Y", "y", "Y*"),
]
REFUSED = [
    ("ah", "ah?.t", "Unsupported"),
    ("css", "*.wfdisc", "another file"),
    ("cybershake", "test.grm", "no start time"),
    ("pdas", "p*", "--rename channel:=BHZ"),
    ("sac", "testxy.sac", "no reference time"),
    ("segy", "planes.segy_first_trace", "no start time"),
    ("sh", "*.QHD", "another file"),
    ("wav", "*.wav", "no start time"),
    ("win", "10030302.00", "--station"),
]


def sample_files(folder, patterns):
    data = Path(obspy.__file__).parent / "io" / folder / "tests" / "data"
    paths = sorted({path for pattern in patterns.split() for path in data.glob(pattern)})
    return paths or pytest.skip(f"this ObsPy has no sample files in {data}")


@pytest.mark.parametrize(("name", "folder", "patterns"), STORED, ids=[row[0] for row in STORED])
def test_samples_are_stored_as_obspy_reads_them(name, folder, patterns):
    for path in sample_files(folder, patterns):
        with warnings.catch_warnings(action="ignore"):
            stream = obspy.read(str(path), format=name)
        expected = []
        for trace in stream:
            stats = trace.stats
            codes = stats.network, stats.station or "STA", stats.location, stats.channel or "BHZ"
            facts = round(stats.starttime.timestamp, 4), round(stats.sampling_rate, 5)
            expected.append((codes, *facts, trace.data.astype(float).tobytes()))
        found = []
        for own in read(path, station="STA", renames=(Rename.parse("channel:=BHZ"),)).segments:
            facts = round(own.start_s, 4), round(own.sampling_rate_hz, 5)
            found.append((tuple(own.id), *facts, samples_of(own, path).tobytes()))
        is_same = sorted(found) == sorted(expected)
        assert is_same, path.name


@pytest.mark.parametrize(("folder", "patterns", "cause"), REFUSED)
def test_the_others_are_refused_with_the_cause(folder, patterns, cause):
    for path in sample_files(folder, patterns):
        with pytest.raises((NotImported, BadFileError), match=cause):
            read(path)


def test_other_files_are_not_taken_for_waveforms():
    rng = np.random.default_rng(0)
    heads = [
        pickle.dumps(obspy.Stream([obspy.Trace(np.ones(9))])),
        bytes(8192),
        b"1 2 3 4 5\n" * 900,
    ]
    for _ in range(100):
        heads.append(rng.bytes(8192))
        heads += [rng.integers(0, 40, 2048).astype(own).tobytes() for own in (">i2", "<i2", ">i4")]
    assert {waveform_format(head) for head in heads} == {None}


def written(path, name, n_traces=1):
    header = {"starttime": obspy.UTCDateTime(2011, 1, 1), "delta": 0.01, "calib": 0.25}
    header |= {"station": "AAA", "channel": "HHZ"}
    trace = obspy.Trace(np.arange(4000, dtype="f4" if name == "SU" else "i4") ** 2, header)
    with warnings.catch_warnings(action="ignore"):
        obspy.Stream([trace] * n_traces).write(str(path), name)
    return path


def test_gse_that_would_crash_the_decoder_is_refused(tmp_path):
    path = written(tmp_path / "a", "GSE2")
    assert read(path).segments[0].scale == 0.25
    head, mark, rest = path.read_bytes().partition(b"DAT2\n")
    path.write_bytes(head + mark + rest.replace(b"\n", b"", 30))
    with pytest.raises(BadFileError, match="run together"):
        read(path)


def test_a_gather_without_codes_is_refused(tmp_path):
    with pytest.raises(NotImported, match="no codes to tell them apart"):
        read(written(tmp_path / "a", "SU", n_traces=3), station="A")
