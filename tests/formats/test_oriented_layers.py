import pytest

from rfdb.errors import UsageError
from rfdb.formats.layers import read_oriented_layers

MODEL = """\
thickness_km,vp_km_s,vs_km_s,aniso_percent,trend_deg,plunge_deg,top_strike_deg,top_dip_deg
35,6.3,3.6,-5,120,30,,
0,8.1,4.5,,,,45,15
"""


def test_empty_cells_are_isotropic_and_flat(tmp_path):
    (tmp_path / "m.csv").write_text(MODEL)
    model = read_oriented_layers(tmp_path / "m.csv")
    assert (model.aniso_percent.tolist(), model.top_dip_deg.tolist()) == ([-5, 0], [0, 15])
    assert (model.trend_deg[0], model.plunge_deg[0], model.top_strike_deg[1]) == (120, 30, 45)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("top_dip_deg", "dip_deg", "name the column 'dip_deg' top_dip_deg"),
        ("aniso_percent", "anisotropy", "name the column 'anisotropy' aniso_percent"),
        ("120,30", ",30", "line 2: aniso_percent needs trend_deg"),
        ("120,30", "30,120", "swapped with trend"),
        ("45,15", "45,", "line 3: top_strike_deg needs top_dip_deg"),
        ("45,15", "45,-15", "layer 2: top_dip_deg must be from 0"),
    ],
)
def test_a_model_that_would_be_misread_is_refused(tmp_path, old, new, message):
    (tmp_path / "m.csv").write_text(MODEL.replace(old, new))
    with pytest.raises(UsageError, match=message):
        read_oriented_layers(tmp_path / "m.csv")
