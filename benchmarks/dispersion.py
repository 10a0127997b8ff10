"""Rayleigh phase velocity of 30 layers at 21 periods, beside disba and pysurf96.

disba searches in steps of 0.02 km/s, the coarsest that finds these roots.
"""

from collections.abc import Iterator

import disba
import numpy as np
from pysurf96 import surf96

from benchmarks.timing import Row, race
from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward.dispersion import dispersion


def run() -> Iterator[Row]:
    vs = np.linspace(2.8, 4.6, 30) + np.random.default_rng(0).normal(0, 0.05, 30)
    model = np.append(np.full(29, 4.0), 0), 1.75 * vs, vs, density_from_vp(1.75 * vs)
    layers, periods_s = Layers(*model), np.geomspace(5, 100, 21)
    peers = {
        "disba 0.7.0": lambda: disba.PhaseDispersion(*model, dc=0.02)(periods_s).velocity,
        "pysurf96 1.0.1": lambda: surf96(*model, periods_s, "rayleigh", 1, "phase", True),
    }

    def own():
        return dispersion(layers, periods_s)

    for name, peer in peers.items():
        agreement = f"differ by {np.abs(own() - peer()).max():.0e} km/s"
        yield Row(
            "Rayleigh phase velocity, 30 layers, 21 periods", name, *race(peer, own), 1, agreement
        )
