"""Anisotropic synthetics beside Telewavesim's, and a whole anisotropic inversion.

The model has six layers, three of them anisotropic, and the traces 1,024 samples at 20 Hz from 36
back-azimuths. Telewavesim gives N, E and Z; rfdb's time also covers the filter and the receiver
functions. Telewavesim is built on first use in .venv-telewavesim, and needs gfortran and LAPACK
(Debian: gfortran liblapack-dev libblas-dev libfftw3-dev). It damps its spectra and treats internal
multiples differently, so the two agree only roughly; the tests use corrected tables.

The inversion is test B4 of `aniso_recovery`, noise-free, with its tests and bootstrap, in
processor time.
"""

import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.aniso_recovery import invert, true_model
from benchmarks.timing import Row, seconds
from rfdb.forward.oriented import synthetics
from rfdb.inversion.aniso.space import layer_arrays, oriented_layers
from rfdb.numerics import gaussian_response

N, DT_S, GAUSS_A, SLOWNESS_S_KM = 1024, 0.05, 2.5, 0.0618
BACK_AZIMUTH_DEG = np.arange(0.0, 360, 10)
ENVIRONMENT = Path(__file__).parents[1] / ".venv-telewavesim"
_BUILT_WITH = "numpy==1.23.5 setuptools<60 wheel scipy<1.12 obspy==1.4.1 matplotlib<3.9 pandas<2.2"


def _peer_python() -> Path | None:
    """None if Telewavesim cannot be built here."""
    python, done = ENVIRONMENT / "bin/python", ENVIRONMENT / ".installed"
    if not done.exists():
        if not shutil.which("gfortran"):
            return None
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
        pip = [python, "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, *_BUILT_WITH.split()], check=True)
        if subprocess.run([*pip, "--no-build-isolation", "telewavesim==0.2.1"]).returncode:
            return None
        done.touch()
    return python


def _receiver_functions(traces: list) -> np.ndarray:
    north, east, up = np.fft.rfft(traces).transpose(1, 0, 2)
    angle = np.radians(BACK_AZIMUTH_DEG)[:, None]
    radial = -north * np.cos(angle) - east * np.sin(angle)
    transverse = north * np.sin(angle) - east * np.cos(angle)
    pulse = gaussian_response(2 * np.pi * np.fft.rfftfreq(N, DT_S), GAUSS_A, DT_S)
    return np.fft.irfft(np.array([radial, transverse]) / up * pulse)


def run() -> Iterator[Row]:
    if (python := _peer_python()) is None:
        print("Skipped: Telewavesim needs gfortran, LAPACK, BLAS and FFTW.", file=sys.stderr)
        return
    model = true_model("B4")
    request = {"n": N, "dt": DT_S, "slowness": SLOWNESS_S_KM}
    request |= {"layers": np.array(layer_arrays(model)[:7]).tolist()}
    request |= {"back_azimuths": BACK_AZIMUTH_DEG.tolist()}

    def own():
        axis = {"gauss_a": GAUSS_A, "dt_s": DT_S, "start_s": 0, "end_s": (N - 1) * DT_S, "n_fft": N}
        return synthetics(oriented_layers(model), SLOWNESS_S_KM, BACK_AZIMUTH_DEG, **axis)

    command = [python, Path(__file__).with_name("telewavesim_peer.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        print(json.dumps(request), file=peer.stdin)
        rounds = []
        for _ in range(10):
            print(file=peer.stdin, flush=True)
            peer_s, traces = json.loads(peer.stdout.readline())
            rounds.append((peer_s, seconds(own, 40)))
    peer_s, own_s = map(statistics.median, zip(*rounds[1:], strict=True))
    made = own()
    first, second = np.array([made.rf, made.rf_t]), _receiver_functions(traces)
    radial, transverse = (
        np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(first, second, strict=True)
    )
    workload = "anisotropic synthetics, 6 layers, 36 back-azimuths"
    agreement = f"correlation {radial:.3f} on R, {transverse:.3f} on T"
    yield Row(workload, "Telewavesim 0.2.1", peer_s, own_s, 25, agreement)

    invert("B4", 0, False, n_iterations=1, bootstrap_draws=10)
    start = time.process_time()
    result = invert("B4", 0, False)
    own_s, n_models = time.process_time() - start, 150 * 151
    workload = "whole anisotropic inversion, 150 × 150, 23 parameters"
    peer = f"{n_models:,} times Telewavesim's above"
    yield Row(workload, peer, n_models * peer_s, own_s, None, f"misfit {result.best_misfit:.0e}")
