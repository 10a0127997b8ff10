"""A whole default Vs inversion of three slowness groups, beside that of the release e6b6a46.

Both get the same three receiver functions of test 2 of `recovery`, at two Gaussians. The times
cover the search, the sampler and the summary, and are processor times. The release is taken from
the repository's history, and each runs in a process of its own.
"""

import json
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.recovery import TESTS, noisy_rfs
from benchmarks.timing import Row
from rfdb.inversion.sampling._convergence import convergence_of

RELEASE = "e6b6a46"
ROOT = Path(__file__).parents[1]
# It runs under both versions, so it uses only what the release had.
_INVERT = """
import json, pickle, resource, sys, time
from rfdb.inversion.vs import VsProblem, VsSettings

rfs = pickle.load(sys.stdin.buffer)
for settings in (VsSettings(n_iterations=3, n_appraisal_steps=100), VsSettings()):
    start = time.process_time()
    problem = VsProblem(rfs, settings, (30, 45))
    result = problem.pool([problem.run()])
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
chains_km = problem.moho_km(result.posterior.chains).tolist()
print(json.dumps([time.process_time() - start, megabytes, chains_km]))
"""


def _invert(folder: Path, rfs: bytes) -> tuple[float, str]:
    command = [sys.executable, "-c", _INVERT]
    output = subprocess.run(command, input=rfs, cwd=folder, stdout=subprocess.PIPE, check=True)
    elapsed_s, megabytes, chains_km = json.loads(output.stdout)
    found = convergence_of(np.array(chains_km))
    remark = f"{np.median(chains_km):.1f} km, R-hat {found.r_hat:.2f}, ESS {found.ess:.0f}"
    return elapsed_s, f"{remark}, {megabytes:.0f} MB"


def run() -> Iterator[Row]:
    rfs = pickle.dumps(noisy_rfs(np.array(TESTS[2][0]), 0, "filtered", (0.045, 0.06, 0.075)))
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", RELEASE, "rfdb"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=files, cwd=folder, check=True)
        released_s, released = _invert(Path(folder), rfs)
    own_s, own = _invert(ROOT, rfs)
    agreement = f"Moho of 37.5 km: {own}; the release {released}"
    yield Row("whole default Vs inversion", f"rfdb {RELEASE}", released_s, own_s, 1, agreement)
