"""A record's whole grid search beside one iterative deconvolution in rf, and a joint inversion.

The deconvolution is that of `deconvolution`: 2,400 samples and 300 spikes. rfdb's time runs from
the three raw channels to the chosen trace. The inversion, in processor time, has no peer.
"""

import time
from collections.abc import Iterator

import numpy as np
from rf.deconvolve import deconv_iterative

from benchmarks.deconvolution import RF_GAUSS_HZ
from benchmarks.lithosphere import MODELS, components, joint_data
from benchmarks.timing import Row, race
from rfdb.demo.s_waves import lithosphere, s_record, s_source
from rfdb.inversion.joint.problem import JointProblem, JointSettings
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

    data = joint_data(layers, 0)
    for size in ({"n_iterations": 2, "n_appraisal_steps": 100}, {}):
        start = time.process_time()
        problem = JointProblem(data, JointSettings(spherical=False, **size))
        result = problem.pool([problem.run()])
    own_s, samples = time.process_time() - start, result.posterior.samples
    moho_km, lab_km = (np.median(problem.models.value(samples, n)) for n in ("moho_km", "lab_km"))
    n_models = problem.settings.n_models
    yield Row(
        f"whole joint inversion, {problem.space.free.sum()} parameters, {n_models:,} models",
        "none",
        own_s,
        own_s,
        None,
        f"Moho {moho_km:.1f} of {MODELS[0][0]} km, LAB {lab_km:.0f} of {MODELS[0][2]} km",
    )
