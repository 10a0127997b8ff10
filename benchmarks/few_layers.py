"""A receiver function of 7 layers, 512 samples at 10 Hz, a = 2.5, beside pyhk.

pyhk works in single precision, and gives that one trace. So does the forward model of the
inversions, here called for a single model. `synthetic` works in double precision, checks the model,
and gives Z and R too.
"""

from collections.abc import Iterator

import numpy as np
from pyhk import rfcalc

from benchmarks.timing import Row, race
from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward._media import elastic_media
from rfdb.forward._ratios import frequency_table, ratio_spectra
from rfdb.forward.isotropic import synthetic
from rfdb.numerics import gaussian_response

THICKNESS_KM, VS_KM_S = np.array([[2, 5, 8, 6, 8, 8, 0], [2.5, 3.2, 3.5, 3.3, 3.7, 3.9, 4.5]])
GAUSS_A, SLOWNESS_S_KM = 2.5, 0.06
PEER_SCALE = GAUSS_A / np.sqrt(np.pi)
"""pyhk's pulses have unit area."""


def run() -> Iterator[Row]:
    vp, vp_vs = 1.75 * VS_KM_S, np.full(7, 1.75)
    rho = density_from_vp(vp)

    def peer():
        return rfcalc(0, THICKNESS_KM, VS_KM_S, vp_vs, SLOWNESS_S_KM, 51.2, 0.1, GAUSS_A, 5.0)

    def own():
        layers = Layers(THICKNESS_KM, vp, VS_KM_S, rho)
        return synthetic(
            layers, SLOWNESS_S_KM, gauss_a=GAUSS_A, dt_s=0.1, start_s=-5, end_s=46.1, n_fft=512
        ).rf

    model, rays = (
        np.array([[THICKNESS_KM, VS_KM_S, VS_KM_S, vp_vs]]).swapaxes(1, 2).copy(),
        np.array([SLOWNESS_S_KM]),
    )
    omega = 2 * np.pi / 51.2 * np.arange(176)
    table, no_angles = frequency_table(omega[1], len(omega)), np.empty(0)
    shaping = gaussian_response(omega, GAUSS_A, 0.1) * np.exp(-5j * omega)

    def single():
        spectra = ratio_spectra(elastic_media(model), rays, no_angles, GAUSS_A, 0.0, table)
        return np.fft.irfft((spectra[0, 0, 0] + 1j * spectra[0, 0, 1]) * shaping, 512)

    for workload, function, target in (
        ("isotropic synthetic, 7 layers, 512 samples, single precision", single, 20),
        ("the same by `synthetic`", own, None),
    ):
        agreement = f"correlation {np.corrcoef(function(), peer())[0, 1]:.4f}"
        yield Row(workload, "pyhk 0.1.0", *race(peer, function), target, agreement)
