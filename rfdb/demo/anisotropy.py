"""A synthetic station over a lower crust with a plunging fast axis."""

from pathlib import Path

import numpy as np

from rfdb.demo.array import LINE, SyntheticStation, write_recordings
from rfdb.demo.metadata import ZNE
from rfdb.demo.seismograms import anisotropic_motion
from rfdb.inversion.aniso.space import oriented_layers
from rfdb.numerics import Complexes, Floats

EXPERIMENT = "synthetic-aniso"
# Thickness, Vs, Vp/Vs, percent, trend, plunge, and the strike and dip of the top.
MODEL = np.array(
    [
        [18, 3.4, 1.75, 0, 0, 0, 0, 0],
        [16, 3.7, 1.75, 8, 120, 25, 0, 0],
        [0, 4.5, 1.80, 0, 0, 0, 0, 0],
    ]
)
# Both layers of the crust may be anisotropic. The search is far shorter than the default.
_CRUST = "thickness_km=[12,24], vs_km_s=[3.2,3.9], vp_vs=1.75, aniso_percent=[0,20]"
SETTINGS = (
    f"layers=[{{{_CRUST}}}, {{{_CRUST}}}, {{vs_km_s=[4.3,4.7], vp_vs=1.8}}]",
    "n_samples=60",
    "n_iterations=20",
    "bootstrap_draws=20",
    "check_dip=false",
)


class AnisotropicStation(SyntheticStation):
    def motion(self, slowness_s_km: float, back_azimuth_deg: float, source: Complexes) -> Floats:
        return anisotropic_motion(oriented_layers(MODEL), slowness_s_km, back_azimuth_deg, source)


def write_anisotropic_station(folder: Path, seed: int = 3) -> None:
    place = (LINE.start[0] + 0.6, LINE.start[1] + 0.9, 300.0)
    station = AnisotropicStation("ANI01", *place, MODEL[:, 0].sum(), MODEL[0, 2], ZNE)
    write_recordings(folder, [station], range(200, 250), seed)
