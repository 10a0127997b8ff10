"""Z and R of 30 layers, 1,024 samples at 20 Hz, a = 2.5, beside seispy's compiled propagator."""

from collections.abc import Iterator

import numpy as np
from seispy.seisfwd import fwd_seis

from benchmarks.timing import Row, race
from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward.isotropic import synthetic
from rfdb.numerics import gaussian_response

N, DT_S, GAUSS_A, SLOWNESS_S_KM = 1024, 0.05, 2.5, 0.06


def run() -> Iterator[Row]:
    vs = np.linspace(2.6, 4.6, 30) + np.random.default_rng(0).normal(0, 0.08, 30)
    thickness_km, vp = np.append(np.full(29, 2.0), 0), 1.75 * vs
    rho = density_from_vp(vp)
    pulse = gaussian_response(2 * np.pi * np.fft.rfftfreq(N, DT_S), GAUSS_A, DT_S)

    def peer():
        r, z = fwd_seis(SLOWNESS_S_KM, DT_S, N, 1, vp, vs, rho, thickness_km)
        r, z = r[: N // 2 + 1].conj(), -z[: N // 2 + 1].conj()
        z[0] = 1  # seispy leaves the zero frequency empty
        return np.fft.irfft(np.array([z, r, r / z]) * pulse)[2]

    def own():
        layers = Layers(thickness_km, vp, vs, rho)
        axis = {"dt_s": DT_S, "start_s": 0, "end_s": (N - 1) * DT_S, "n_fft": N}
        return synthetic(layers, SLOWNESS_S_KM, gauss_a=GAUSS_A, **axis).rf

    agreement = f"differ by {np.abs(own() - own().mean() - peer()).max():.0e}"
    workload = "isotropic synthetic, 30 layers, 1,024 samples"
    yield Row(workload, "seispy 1.3.11", *race(peer, own), 25, agreement)
