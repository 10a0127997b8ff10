"""Whole teleseismic inversions by bent rays: 100 stations over a slab, and two iterations.

The time covers the wavefronts, the reference times, each tracing and LSQR, in one process.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.timing import Row, in_a_new_process, peak_mb
from rfdb.demo.mantle import slab, teleseismic_array
from rfdb.earth.models import reference_profile
from rfdb.tomography.data import TomographySettings
from rfdb.tomography.forward import Forward
from rfdb.tomography.inversion import Inversion
from rfdb.tomography.resolution import recovery


def invert(n_events: int) -> tuple[float, str]:
    data, profile = teleseismic_array(10, n_events, 0), reference_profile("ak135")
    settings = TomographySettings(spacing_km=25, n_iterations=2)
    forward = Forward(data, profile, settings)
    truth = slab(*forward.start.grid.nodes)
    delays_s = (
        forward.trace(forward.start.with_anomaly(truth), data.sources).times_s - forward.observed_s
    )
    data = replace(data, times_s=delays_s + np.random.default_rng(0).normal(0, data.stds_s))
    start_s = time.process_time()
    _, last = Inversion(Forward(data, profile, settings)).run()
    elapsed_s = time.process_time() - start_s
    correlation, _ = recovery(truth, last.model.at_nodes("P")[1], last.traced.counts[0])
    remark = f"{truth.size:,} nodes, correlation {correlation:.2f}; {peak_mb():,.0f} MB at most"
    return elapsed_s, remark


def run() -> Iterator[Row]:
    (few_s, few), (many_s, many) = (in_a_new_process(invert, n_events) for n_events in (100, 1000))
    yield Row("tomography, 10,000 rays", "itself", few_s, few_s, None, few)
    yield Row("the same, with 100,000 rays", "rfdb at 10,000", few_s, many_s, None, many)
