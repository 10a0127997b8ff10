"""Rayleigh phase velocity of 30 layers at 21 periods, beside disba and pysurf96.

disba searches in steps of 0.02 km/s, the coarsest that finds these roots. In the last row, rfdb
starts from the curve of a model whose Vs differ by 0.03 km/s, and the peer is the faster one.
"""

from collections.abc import Iterator

import disba
import numpy as np
from pysurf96 import surf96

from benchmarks.timing import Row, race
from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward._following import follow_mode, whole_lanes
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

    peer_seconds = {}
    for name, peer in peers.items():
        peer_seconds[name], own_s = race(peer, own)
        agreement = f"differ by {np.abs(own() - peer()).max():.0e} km/s"
        yield Row(
            "Rayleigh phase velocity, 30 layers, 21 periods",
            name,
            peer_seconds[name],
            own_s,
            1,
            agreement,
        )

    near_vs = vs + np.random.default_rng(1).normal(0, 0.03, 30)
    nearby = Layers(model[0], 1.75 * near_vs, near_vs, density_from_vp(1.75 * near_vs))
    omega_rad_s, near_km_s = 2 * np.pi / whole_lanes(periods_s), dispersion(nearby, periods_s)
    rows, start_km_s = np.array(model), whole_lanes(near_km_s)

    def followed():
        follow_mode(rows, False, omega_rad_s, phase := start_km_s.copy(), np.empty(0))
        return phase[: len(periods_s)]

    name = min(peer_seconds, key=peer_seconds.get)
    agreement = f"differ by {np.abs(followed() - peers[name]()).max():.0e} km/s"
    yield Row(
        "the same, from a nearby model's curve", name, *race(peers[name], followed), 10, agreement
    )
