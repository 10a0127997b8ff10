"""H-κ stacking of 200 traces on a 500 × 60 grid, beside seispy."""

from collections.abc import Iterator

import numpy as np
from seispy.hk import hkstack

from benchmarks.timing import Row, race
from rfdb.demo.array import synthetic_stations
from rfdb.forward.isotropic import synthetic
from rfdb.receiver.hk import HkSettings, hk_stack
from rfdb.receiver.traces import ReceiverFunction


def run() -> Iterator[Row]:
    rng, layers = np.random.default_rng(0), synthetic_stations()[7].layers
    slowness = rng.uniform(0.04, 0.08, 200)
    axis = {"gauss_a": 2.5, "dt_s": 0.05, "start_s": -10, "end_s": 60}
    traces = np.array([synthetic(layers, p, **axis).rf for p in slowness])
    traces += rng.normal(0, 0.02, traces.shape)
    rfs = [ReceiverFunction(-10, 0.05, t, p, 0) for t, p in zip(traces, slowness, strict=True)]
    grid = {"thickness_km": (20, 69.9), "vp_vs": (1.5, 2.09), "vp_vs_step": 0.01}

    for draws, target in ((0, 3), (200, 1)):
        settings = HkSettings(**grid, bootstrap_draws=draws)
        found = hk_stack(rfs, settings)
        assert found.surface.shape == (60, 500)

        def peer(found=found):
            return hkstack(traces, 10, 0.05, slowness, found.thickness_km, found.vp_vs)[2]

        row, column = np.unravel_index(peer().argmax(), found.surface.shape)
        agreement = (
            f"{found.best.thickness_km:.1f} km, {found.best.vp_vs:.2f}; "
            f"peer {found.thickness_km[column]:.1f} km, {found.vp_vs[row]:.2f}"
        )
        times_s = race(peer, lambda settings=settings: hk_stack(rfs, settings))
        workload = "H-κ, 200 traces, 500 × 60 grid" + (", 200 bootstrap draws" if draws else "")
        yield Row(workload, "seispy 1.3.11", *times_s, target, agreement)
