"""Run by `benchmarks.anisotropy` in Telewavesim's own environment, which cannot hold rfdb.

Reads a request as a line of JSON. Answers each further line with the seconds that one round took,
and its traces.
"""

import json
import sys
import time

import numpy as np
from telewavesim import utils

request = json.loads(sys.stdin.readline())
thickness, vp, vs, rho, percent, trend, plunge = np.array(request["layers"])
flags = ["tri" if value else "iso" for value in percent]
for _ in sys.stdin:
    start = time.perf_counter()
    model = utils.Model(thickness, 1000 * rho, vp, vs, flags, percent, trend, plunge)
    streams = [
        utils.run_plane(model, request["slowness"], request["n"], request["dt"], baz=baz)
        for baz in request["back_azimuths"]
    ]
    seconds = time.perf_counter() - start
    print(
        json.dumps([seconds, [[trace.data.tolist() for trace in s] for s in streams]]), flush=True
    )
