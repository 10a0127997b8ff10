import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfdb.errors import BadFileError, UsageError
from rfdb.formats.layers import read_layers
from rfdb.formats.sac import Sac, encode_sac
from rfdb.queue.requests import build_requests

MODEL = "thickness_km,vp_km_s,vs_km_s,rho_g_cm3\n35.5,6.3,3.6,2.8\n0,8.1,4.5,3.3\n"


@pytest.mark.parametrize(
    "data",
    [
        MODEL.encode("utf-8-sig"),
        MODEL.encode("utf-16"),
        MODEL.replace("\n", "\r\n").upper().encode(),
        MODEL.replace(",", ";").replace(".", ",").encode(),
        MODEL.replace(",", "   ").encode(),
        ("Modèle de croûte\n\n" + MODEL.replace("\n", "\n,,,\n")).encode("cp1252"),
    ],
)
def test_a_model_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "m.csv").write_bytes(data)
    layers = read_layers(tmp_path / "m.csv")
    assert [list(v) for v in vars(layers).values()] == [
        [35.5, 0],
        [6.3, 8.1],
        [3.6, 4.5],
        [2.8, 3.3],
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vs_km_s", "vs", "no column vs_km_s"),
        ("6.3", "6,3", "line 2 has 5 values"),
        ("6.3", "fast", "line 2: vp_km_s is 'fast'"),
        ("6.3,3.6", "6300,3600", "m/s"),
        ("6.3,3.6", "3.6,6.3", "swapped"),
        ("35.5", "#DIV/0!", "line 2: thickness_km"),
        ("35.5", "35500", "metres"),
        ("35.5,6.3,3.6,2.8\n", "1000,6.3,3.6,2.8\n" * 35, "metres"),
        ("0,8.1", "20,8.1", "half-space"),
        ("rho_g_cm3", "density", "rho_g_cm3"),
        ("rho_g_cm3", "aniso_percent", "isotropic"),
    ],
)
def test_a_doubtful_model_is_refused(tmp_path, old, new, message):
    (tmp_path / "m.csv").write_text(MODEL.replace(old, new))
    with pytest.raises(UsageError, match=message):
        read_layers(tmp_path / "m.csv")


def test_settings_overrule_the_file_and_reach_prerequisites(tmp_path):
    (tmp_path / "m.csv").write_text(MODEL)
    (tmp_path / "c.toml").write_text('model = "m.csv"\nseed = 1\n[prf]\ngauss_a = 2\n')
    settings = ["seed=2", "start=1,2", "end=[3, 4]", "prf.method=water-level"]
    prf, ccp = (r.parameters for r in build_requests("ccp", tmp_path / "c.toml", settings))
    assert (prf.gauss_a, prf.method) == ((2.0,), "water-level")
    assert (ccp.seed, ccp.start, ccp.end) == (2, (1, 2), (3, 4))
    assert ccp.model == ((35.5, 6.3, 3.6), (0, 8.1, 4.5))


@pytest.mark.parametrize("names", [("moho_range_km", "moho_km"), ("moho_km", "moho_range_km")])
def test_the_last_setting_counts_under_either_name_of_a_parameter(names):
    settings = [f"{names[0]}=1,2", f"{names[1]}=3,4", f"{names[0]}=5,6"]
    for n, expected in enumerate([(1, 2), (3, 4), (5, 6)], start=1):
        (ccp,) = build_requests("ccp", None, settings[:n])
        assert ccp.parameters.moho_km == expected


@pytest.mark.parametrize(
    ("target", "setting", "message"),
    [
        ("hk", "vp_kms=6", "Did you mean 'vp_km_s'"),
        ("hk", "min_magnitude=6", "write prf.min_magnitude"),
        ("hk", "thickness_km=60,20", "first value must be below"),
        ("hk", "thickness_km=60", "a list, written with commas"),
        ("hk", "vp_km_s=nan", "finite"),
        ("hk", "thickness_step_km=1e-9", "at most"),
        ("hk", "ccp.seed=1", "does not use ccp"),
        ("prf", "gauss_a=8", "sampling_rate_hz of 16"),
        ("stack", "moveout_slowness_s_km=6.4", "less than 0.12"),
        ("ccp", "model=prem", "ak135 or iasp91"),
        ("crust", "seed=1", "Name the kind"),
        ("crust", "moho_range_km=30,70", "Name the kind"),
        ("migrate", "moho_range_km=30,70", "write ccp.moho_range_km"),
        ("ccp", "ccp={moho_km=[1, 2], moho_range_km=[3, 4]}", "give only moho_km"),
        ("hkk", "seed=1", "Did you mean 'hk'"),
    ],
)
def test_bad_parameters_are_named(target, setting, message):
    with pytest.raises(UsageError, match=message):
        build_requests(target, None, [setting])


@settings(deadline=None, derandomize=True, max_examples=400)
@given(st.integers(0, 157), st.binary(min_size=4, max_size=4))
def test_a_scrambled_sac_header_is_read_or_refused(word, garbage):
    header = {"delta": 0.1, "b": 0, "o": -9, "kcmpnm": "BHZ", "evla": 1, "evlo": 2, "evdp": 3}
    header |= {"nzyear": 2020, "nzjday": 1, "nzhour": 0, "nzmin": 0, "nzsec": 0}
    data = bytearray(encode_sac(header, [1.0, 2.0, 3.0]))
    data[4 * word : 4 * word + 4] = garbage
    try:
        sac = Sac.parse(bytes(data))
        sac.origin(sac.origin_time_s, "km")
        segment = sac.segment("NT", "AAA")
    except BadFileError:
        return
    assert segment.n_samples == 3
    assert -1e10 < segment.start_s < segment.end_s < 1e10
