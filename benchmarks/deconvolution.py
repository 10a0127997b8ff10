"""Iterative deconvolution of 2,400 samples with exactly 300 spikes, beside rf."""

from collections.abc import Iterator

import numpy as np
from rf.deconvolve import deconv_iterative

from benchmarks.timing import Row, race
from rfdb.demo import seismograms
from rfdb.demo.array import synthetic_stations
from rfdb.numerics import Floats
from rfdb.receiver.deconvolution import iterative
from rfdb.receiver.preprocessing import taper

GAUSS_A = 2.5
RF_GAUSS_HZ = GAUSS_A / (np.pi * np.sqrt(2))


def run() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    source = seismograms.source_spectrum(6.0, 30, rng)
    motion = seismograms.ground_motion(synthetic_stations()[0].layers, 0.06, source)
    motion += [seismograms.noise(rng), seismograms.noise(rng)]
    z, r = taper(motion[:, 1000:3400], 100)

    def peer() -> Floats:
        rfs, spikes, _ = deconv_iterative([r], z, 20, 10, RF_GAUSS_HZ, 300, 0, normalize=None)
        assert spikes == [300]
        return rfs[0]

    def own() -> Floats:
        found = iterative(r[None], z, 0.05, GAUSS_A, range(-200, 2200), min_improvement_percent=0)
        return found.samples[0]

    agreement = f"correlation {np.corrcoef(peer(), own())[0, 1]:.5f}"
    workload = "iterative deconvolution, 2,400 samples, 300 spikes"
    yield Row(workload, "rf 1.1.2", *race(peer, own), 50, agreement)
