"""Correlations in SAC, as several programs write them."""

from pathlib import PurePath

import numpy as np
import pytest

from rfdb.errors import BadFileError
from rfdb.formats._correlations import is_correlation, read_correlation
from rfdb.formats.records import NotImported
from rfdb.formats.sac import Sac, encode_sac

PLACES = {"evla": 45.0, "evlo": 10.0, "stla": 45.5, "stlo": 10.2}
NAMED = PLACES | {"kevnm": "AAA", "kstnm": "BBB"}
DATED = {"nzyear": 2015, "nzjday": 40, "nzhour": 3, "nzmin": 0, "nzsec": 0, "nzmsec": 0}
NOISE = np.random.default_rng(0).standard_normal(401)
BEFORE_1970 = DATED | {"nzyear": 1969, "nzjday": 365, "nzhour": 23, "nzmin": 58, "nzsec": 20}


def sac_of(header, samples=NOISE):
    return Sac.parse(encode_sac({"b": -100.0, "delta": 0.5} | header, samples))


@pytest.mark.parametrize(
    ("name", "header", "expected"),
    [
        ("x.sac", NAMED | {"kcmpnm": "ZZ"}, ".AAA .BBB ZZ -100"),
        ("x.sac", NAMED | {"kcmpnm": "TT", "b": 0.0} | DATED, ".AAA .BBB TT 0"),
        ("x.sac", NAMED | {"kcmpnm": "BHZ", "knetwk": "XX"} | DATED, "XX.AAA XX.BBB ZZ -100"),
        (
            "x.sac",
            NAMED | {"kevnm": "YA.LONGER", "kcmpnm": "R-T"},
            "YA.LONGER .BBB RT -100",
        ),
        ("COR_AK.AAA_LHE_TA.BBB_LHN.SAC", NAMED | {"kcmpnm": "LHELHN"}, "AK.AAA TA.BBB EN -100"),
        ("COR_AAA_BBB.SAC_s", NAMED | {"b": 0.0} | DATED, ".AAA .BBB ZZ 0"),
        ("CI.AAA_CI.BBB_RR.SAC", PLACES, "CI.AAA CI.BBB RR -100"),
        ("CI.AAA.00.BHN-CI.BBB.00.BHE.sac", PLACES, "CI.AAA CI.BBB NE -100"),
        ("AAA-BBB.TT.sac", {"dist": 57.0, "b": 0.0}, ".AAA .BBB TT 0"),
        ("ZZ_AAA_BBB.sac", PLACES, ".AAA .BBB ZZ -100"),
        ("TT.AAA_TT.BBB.sac", PLACES, "TT.AAA TT.BBB ZZ -100"),
        ("BBB_AAA.sac", NAMED, ".AAA .BBB ZZ -100"),
        ("BBB_BHE_AAA_BHN.sac", NAMED, ".AAA .BBB NE -100"),
        ("BBB_AAA.sac", PLACES | {"kstnm": "BBB"}, ".AAA .BBB ZZ -100"),
        (
            "REF/TT/YA_A_YA_B.SAC",
            {"kstnm": "YA_A_YA_", "b": 0.0} | BEFORE_1970,
            "YA.A YA.B TT -100",
        ),
        ("RR/YA_A_YA_B/2010-09-01.SAC", {"b": 0.0} | BEFORE_1970, "YA.A YA.B RR -100"),
        ("x.sac", PLACES, ".+45.00000+10.00000 .+45.50000+10.20000 ZZ -100"),
    ],
)
def test_stations_components_and_lags_are_found(name, header, expected):
    sac = sac_of(header)
    assert is_correlation(sac, PurePath(name))
    own = read_correlation(sac, PurePath(name))._correlation
    ends = " ".join(f"{end.network}.{end.station}" for end in (own.first, own.second))
    assert f"{ends} {own.components} {own.trace.start_s:g}" == expected
    assert own.first.position is None or own.first.position.latitude == 45


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("AAA_BHZ.sac", NAMED | DATED | {"kcmpnm": "BHZ", "evdp": 10.0}),
        ("2015_BBB.sac", NAMED | DATED | {"kcmpnm": "BHZ", "b": 0.0}),
        ("ev1_BBB.sac", NAMED | DATED | {"kcmpnm": "EZ", "b": 0.0}),
        ("XX_BBB.sac", DATED | {"kstnm": "BBB", "kcmpnm": "BHZ"}),
        ("x.sac", NAMED | {"kcmpnm": "R", "evla": -20.0}),
        ("x.sac", NAMED | DATED | {"kcmpnm": "BHZ", "o": -300.0}),
        ("RR/XX_BBB.sac", DATED | {"kstnm": "BBB", "kcmpnm": "BHZ", "b": 0.0}),
    ],
)
def test_recordings_and_receiver_functions_are_not_taken_for_them(name, header):
    assert not is_correlation(sac_of(header), PurePath(name))


def test_doubts_are_noted_and_what_cannot_be_used_is_refused():
    notes = read_correlation(sac_of(NAMED | {"dist": 0.52}), PurePath("BBB_AAA.sac")).notes
    assert [note[:12] for note in notes] == ["the file's n", "dist differs", "it names no "]
    for header, error, words in (
        (NAMED | {"kevnm": "BBB"}, NotImported, "autocorrelation"),
        (NAMED | {"kcmpnm": "BH1BH2"}, NotImported, "rotate it"),
        ({"kcmpnm": "ZZ"}, BadFileError, "does not name both"),
        (NAMED | {"b": 5000.0}, BadFileError, "first lag"),
    ):
        with pytest.raises(error, match=words):
            read_correlation(sac_of(header), PurePath("x.sac"))


@pytest.mark.parametrize(("peaks", "start_s"), [([140, 260], -100), ([200], 0), ([140, 300], 0)])
def test_two_sides_whose_first_lag_was_lost_are_not_taken_as_folded(peaks, start_s):
    steps = np.arange(401) - np.array(peaks)[:, None]
    samples = np.sum(np.cos(steps / 2) * np.exp(-((steps / 12) ** 2)), axis=0) + 0.02 * NOISE
    sac = sac_of(NAMED | {"kcmpnm": "ZZ", "b": 0.0}, samples)
    assert read_correlation(sac, PurePath("x.sac"))._correlation.trace.start_s == start_s
