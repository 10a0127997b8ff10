"""A whole Vs inversion of 24 parameters and 50,100 models, beside neighpy's sampler alone.

rfdb's time covers the search with its forward models, the appraisal and the summary, for test 2 of
`recovery`. neighpy gets an objective that costs nothing, and takes over ten minutes. The last row
has ten times the iterations, and is beside rfdb's own time. These are processor times.
"""

import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from io import StringIO

import numpy as np

from benchmarks.recovery import TESTS, noisy_rfs, settings_of
from benchmarks.timing import Row, in_a_new_process, peak_mb
from rfdb.inversion.vs.problem import VsProblem


def _invert(n_iterations: int) -> tuple[float, str]:
    rfs = noisy_rfs(np.array(TESTS[2][0]), 0, "filtered")
    for settings in (
        settings_of(2, n_iterations=3, n_appraisal_steps=100),
        settings_of(2, n_iterations=n_iterations),
    ):
        start = time.process_time()
        problem = VsProblem(rfs, settings)
        result = problem.pool([problem.run()])
    elapsed_s = time.process_time() - start
    moho_km = np.median(result.moho_samples_km)
    return elapsed_s, f"Moho {moho_km:.1f} of 37.5 km; {peak_mb():.0f} MB at most"


def run() -> Iterator[Row]:
    from neighpy import NASearcher

    own_s, remark = in_a_new_process(_invert, 500)
    peer = NASearcher(lambda m: float(m @ m), ns=100, nr=20, ni=100, n=500, bounds=((-1, 2),) * 24)
    with redirect_stdout(StringIO()):
        start = time.process_time()
        peer.run(parallel=False)
        peer_s = time.process_time() - start
    workload = "whole Vs inversion, 24 parameters, 50,100 models"
    yield Row(workload, "neighpy 0.1.9, sampler alone", peer_s, own_s, 40, remark)
    longer_s, remark = in_a_new_process(_invert, 5009)
    yield Row("the same, with 501,000 models", "rfdb at 50,100", own_s, longer_s, None, remark)
