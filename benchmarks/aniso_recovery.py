"""python -m benchmarks.aniso_recovery [clean] [noisy] [isotropic] [TEST]...

Recovery of the Hi-CLIMB study's anisotropic models with default parameters, five seeds each. The
data are exact synthetics at 36 back-azimuths. Thicknesses are known. Vs is sought within 5 % of a
start that is wrong by up to 3 %, Vp/Vs in 1.75-1.85, and in the layers that are anisotropic (in
B5, all six) strength in 0-20 % on any axis. `noisy` leaves a gap of 90°, and adds to each trace
filtered noise whose standard deviation is 10 % of the radial's peak. `isotropic` counts how often
noise, or layering that the search space lacks, passes for anisotropy.
Exits 1 if a noise-free median is worse than the study's.
"""

import sys
import time

import numpy as np
from scipy.ndimage import gaussian_filter1d
from threadpoolctl import threadpool_limits

from rfdb.earth.axes import angle_between_deg, axis_vector
from rfdb.forward.oriented import synthetics
from rfdb.inversion.aniso.misfit import Pair
from rfdb.inversion.aniso.problem import AnisoProblem, AnisoResult
from rfdb.inversion.aniso.settings import AnisoSettings
from rfdb.inversion.aniso.space import PLUNGE, STRENGTH, THICKNESS, TREND, VS, oriented_layers
from rfdb.receiver.traces import ReceiverFunction

GAUSS_A, DT_S, PERCENT, N_SEEDS = 2.5, 0.1, 5.0, 5
VS_KM_S = {"A": (3.35, 2.8, 3.9), "B": (3.35, 3.2, 2.8, 3.4, 3.9, 4.1)}
# By layer: the true trend and plunge, and the percent, trend and plunge that the study found.
TESTS = {
    "A1": {2: (180, 0, 5.3, 0.7, 0.9)},
    "A2": {2: (180, 30, 4.6, 180.0, 30.1)},
    "B1": {3: (180, 0, 7.2, 179.5, 2.1), 4: (180, 0, 6.3, 176.4, 0.0)},
    "B2": {3: (90, 0, 8.4, 86.2, 2.0), 4: (180, 0, 7.9, 175.5, 3.4)},
    "B3": {3: (45, 0, 6.3, 44.7, 7.6), 4: (90, 0, 5.7, 89.6, 4.9)},
    "B4": {
        3: (90, 60, 4.1, 74.8, 54.3),
        4: (180, 30, 2.5, 177.4, 38.6),
        5: (180, 30, 3.0, 172.2, 22.9),
    },
    "B5": {
        3: (90, 30, 6.1, 85.9, 63.0),
        4: (180, 60, 2.9, 19.3, 1.8),
        5: (180, 60, 1.2, 165.3, 40.1),
    },
}


def true_model(name: str) -> np.ndarray:
    vs_km_s = VS_KM_S[name[0]]
    model = np.zeros((len(vs_km_s) + 1, 8))
    model[:, :3] = [*((60 / len(vs_km_s), vs, 1.8) for vs in vs_km_s), (0, 4.5, 1.8)]
    for layer, (trend_deg, plunge_deg, *_) in TESTS.get(name, {}).items():
        model[layer - 1, STRENGTH : PLUNGE + 1] = PERCENT, trend_deg, plunge_deg
    return model


def records(
    model: np.ndarray,
    back_azimuth_deg: np.ndarray,
    slowness_s_km: float | np.ndarray = 0.0618,
    noise: float = 0.0,
    seed: int = 0,
) -> list[Pair]:
    axis = {"gauss_a": GAUSS_A, "dt_s": DT_S, "start_s": -10, "end_s": 40}
    rays = np.broadcast_arrays(slowness_s_km, back_azimuth_deg)
    made = synthetics(oriented_layers(model), *rays, multiples=True, **axis)
    traces = np.stack([made.rf, made.rf_t], axis=1)
    white = np.random.default_rng(seed).normal(size=traces.shape)
    filtered = gaussian_filter1d(white, 1 / (np.sqrt(2) * GAUSS_A * DT_S))
    traces += filtered * noise * made.rf.max(axis=1).mean() / filtered.std()
    return [
        (ReceiverFunction(-10, DT_S, r, p, baz), ReceiverFunction(-10, DT_S, t, p, baz))
        for (r, t), p, baz in zip(traces, *rays, strict=True)
    ]


def settings_of(model: np.ndarray, free: list[int], seed: int = 0, **others) -> AnisoSettings:
    """`free` are the layers, counted from 1, that may be anisotropic."""
    starts = model[:, VS] * np.random.default_rng(seed).uniform(0.97, 1.03, len(model))
    layers = [
        {"thickness_km": row[0], "vs_km_s": (0.95 * vs, 1.05 * vs), "vp_vs": (1.75, 1.85)}
        | ({"aniso_percent": (0, 20)} if number in free else {})
        for number, (row, vs) in enumerate(zip(model, starts, strict=True), 1)
    ]
    return AnisoSettings(layers=layers, **others)


def with_a_gap(seed: int) -> np.ndarray:
    """Every 10°, but for 90° that lie elsewhere for each seed."""
    return (np.arange(28) * 10.0 + 70 * seed + 5) % 360


def invert(name: str, seed: int, noisy: bool, **others) -> AnisoResult:
    model = true_model(name)
    angles = with_a_gap(seed) if noisy else np.arange(5.0, 360, 10)
    free = list(range(1, 7)) if name == "B5" else list(TESTS[name])
    pairs = records(model, angles, noise=0.1 * noisy, seed=seed)
    problem = AnisoProblem(pairs, GAUSS_A, settings_of(model, free, seed, **others))
    return problem.pool([problem.run(seed)], seed)


def report(name: str, noisy: bool) -> bool:
    """Print a row for each anisotropic layer, and say whether all beat the study."""
    start = time.process_time()
    results = [invert(name, seed, noisy) for seed in range(N_SEEDS)]
    seconds, beaten = (time.process_time() - start) / N_SEEDS, True
    for layer, (trend_deg, plunge_deg, percent, *found) in TESTS[name].items():
        axis, rows = axis_vector(trend_deg, plunge_deg), [r.best_model[layer - 1] for r in results]
        off_deg = [angle_between_deg(axis, axis_vector(r[TREND], r[PLUNGE])) for r in rows]
        off_percent = np.median([abs(row[STRENGTH] - PERCENT) for row in rows])
        study_deg = angle_between_deg(axis, axis_vector(*found))
        study_percent = abs(percent - PERCENT)
        said = [result.anisotropy[layer - 1] for result in results]
        print(
            f"| {name} | {'noisy' if noisy else 'clean'} | {layer} | {np.median(off_deg):.3f} | "
            f"{max(off_deg):.2f} | {study_deg:.1f} | {off_percent:.3f} | {study_percent:.1f} | "
            f"{np.median([s['axis_spread_deg'] for s in said]):.1f} | "
            f"{sum(s['significant'] for s in said)} | {sum(s['resolved'] for s in said)} | "
            f"{seconds:.0f} |",
            flush=True,
        )
        beaten &= bool(np.median(off_deg) <= study_deg and off_percent <= study_percent)
    if others := [s for r in results for i, s in r.anisotropy.items() if i + 1 not in TESTS[name]]:
        print(
            f"Isotropic layers of {name}: up to {max(s['aniso_percent'] for s in others):.2f} %, "
            f"{sum(s['significant'] for s in others)} of {len(others)} significant"
        )
    return beaten or noisy or name == "B5"


def false_alarms(noise: float, roughness: float, n_stations: int) -> None:
    """`roughness` is the scatter of Vs in sublayers that the search space lacks.

    Short searches suffice, since the test does not depend on the best anisotropic model.
    """
    model, p_values = true_model("A"), []
    for seed in range(n_stations):
        rng, truth = np.random.default_rng(seed), np.repeat(model, [4, 4, 4, 1], axis=0)
        truth[:, THICKNESS] /= 4
        truth[:, VS] *= rng.normal(1, roughness, len(truth))
        pairs = records(truth, with_a_gap(seed), rng.uniform(0.045, 0.078, 28), noise, seed)
        short = {"n_samples": 30, "n_iterations": 1, "bootstrap_draws": 10}
        problem = AnisoProblem(pairs, GAUSS_A, settings_of(model, [2], seed, **short))
        p_values.append(problem.pool([problem.run(seed)], seed).anisotropy[1]["p_value"])
    counts = ", ".join(f"{np.sum(np.array(p_values) <= p)} at {p}" for p in (0.01, 0.05, 0.2))
    print(
        f"{n_stations} isotropic stations, noise {noise}, roughness {roughness}: {counts}",
        flush=True,
    )


def main() -> int:
    modes, names = ("clean", "noisy", "isotropic"), [a for a in sys.argv[1:] if a in TESTS]
    if unknown := set(sys.argv[1:]) - {*modes, *TESTS}:
        sys.exit(f"Unknown {', '.join(unknown)}. Choose from {', '.join([*modes, *TESTS])}.")
    chosen = [mode for mode in modes if mode in sys.argv] or modes
    print(
        "| test | data | layer | axis error (°) | worst | study | strength error (%) | study | "
        "spread (°) | significant | resolved | seconds |\n" + "|---" * 12 + "|"
    )
    with threadpool_limits(1):
        passed = [
            report(n, m == "noisy") for m in chosen if m != "isotropic" for n in names or TESTS
        ]
        if "isotropic" in chosen:
            false_alarms(0.1, 0, 100)
            false_alarms(0.02, 0.04, 30)
            false_alarms(0, 0.04, 30)
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
