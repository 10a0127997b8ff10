"""A record's whole grid search beside one iterative deconvolution in rf.

The deconvolution is that of `deconvolution`: 2,400 samples and 300 spikes. rfdb's time runs from
the three raw channels to the chosen trace.
"""

from collections.abc import Iterator

import numpy as np
from rf.deconvolve import deconv_iterative

from benchmarks.deconvolution import RF_GAUSS_HZ
from benchmarks.lithosphere import MODELS, components
from benchmarks.timing import Row, race
from rfdb.demo.s_waves import lithosphere, s_record, s_source
from rfdb.receiver.srf import Srf, SrfSettings, s_receiver_function


def run() -> Iterator[Row]:
    rng, layers, settings = np.random.default_rng(0), lithosphere(*MODELS[0]), SrfSettings()
    channels = components(s_record(layers, 0.1, 0, s_source(rng), 0.03, rng))
    z, r = (channel.trace.resampled(-120, 0.1, 2400) for channel in channels[:2])

    def peer() -> None:
        _, spikes, _ = deconv_iterative([z], r, 10, 120, RF_GAUSS_HZ, 300, 0, normalize=None)
        assert spikes == [300]

    def own() -> Srf:
        return s_receiver_function(channels, 0, 0.1, settings)

    found = own()
    workload = f"S receiver function, {found.grid.direct.size}-point grid search"
    remark = f"{found.trace.incidence_deg:g}°, {found.trace.window_s:g} s"
    yield Row(workload, "rf 1.1.2, one deconvolution", *race(peer, own), 1, remark)
