"""Recovery of known models by `invert-vs`: python -m benchmarks.recovery [tests|seeds]

The data come from the double-precision forward model with 200 m layers, not the inversion's own.
Noise has a standard deviation of 5 % of each trace's peak. It is `white` at 25 Hz, or `filtered` by
the trace's Gaussian, and is then the same noise at both widths, as for real records.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward.gradients import PARAMETERS, vs_at
from rfdb.forward.isotropic import synthetic
from rfdb.inversion.vs.problem import VsProblem, VsSettings
from rfdb.receiver.traces import ReceiverFunction

# The two tests of Wu et al. (2016): the true model, and the search space.
TESTS = {
    1: (
        [[35, 2.8, 3.4, 1.73], [35, 4.5, 4.5, 1.8]],
        [
            [(1, 10), (1.7, 3.2), (1.7, 3.2), (1.6, 1.8)],
            [(5, 15), (2.2, 3.2), (2.5, 3.4), (1.6, 1.8)],
            [(5, 25), (2.6, 3.5), (3.4, 3.6), (1.6, 1.9)],
            [(20, 40), (3.8, 4.5), (4.0, 5.0), (1.6, 1.9)],
        ],
    ),
    2: (
        [
            [1, 2.75, 2.8, 2.8],
            [1, 2.8, 2.95, 1.9],
            [2.5, 2.95, 3.7, 1.7],
            [16, 3.7, 3.5, 1.7],
            [17, 3.6, 4.2, 1.7],
            [20, 4.41, 4.85, 1.7],
        ],
        [
            [(0, 2), (1.75, 3.0), (1.75, 3.0), (2.0, 3.0)],
            [(0, 3), (1.5, 3.5), (1.5, 3.5), (1.65, 2.0)],
            [(1, 15), (2.6, 3.6), (2.8, 4.0), (1.65, 1.8)],
            [(5, 20), (3.2, 4.5), (3.2, 4.5), (1.65, 1.8)],
            [(5, 20), (3.2, 4.5), (3.2, 4.5), (1.65, 1.8)],
            [(5, 30), (4.0, 5.0), (4.0, 5.0), (1.7, 1.9)],
        ],
    ),
}


def settings_of(test: int, **changes: object) -> VsSettings:
    layers = [dict(zip(PARAMETERS, row, strict=True)) for row in TESTS[test][1]]
    return VsSettings.model_validate({"layers": layers, "window_s": (-5, 30), **changes})


def finely_layered(model: np.ndarray) -> Layers:
    rows = []
    for thickness_km, top, bottom, vp_vs in model:
        n = max(int(thickness_km / 0.2), 1)
        rows += [(thickness_km / n, vp_vs, top + (bottom - top) * (i + 0.5) / n) for i in range(n)]
    thickness_km, vp_vs, vs = np.array([*rows, (0, model[-1, 3], model[-1, 2])]).T
    return Layers(thickness_km, vp_vs * vs, vs, density_from_vp(vp_vs * vs))


def noisy_rfs(
    model: np.ndarray, seed: int, noise: str, slownesses: tuple[float, ...] = (0.0618,)
) -> dict[float, list[ReceiverFunction]]:
    rng, layers = np.random.default_rng([seed, 1]), finely_layered(model)
    rfs: dict[float, list[ReceiverFunction]] = {1.0: [], 2.5: []}
    for slowness in slownesses:
        shared = rng.normal(size=1751 + 400)
        for gauss_a, own in rfs.items():
            rf = synthetic(layers, slowness, gauss_a=gauss_a, dt_s=0.04, start_s=-10, end_s=60).rf
            pulse = np.exp(-((gauss_a * 0.04 * np.arange(-200, 201)) ** 2))
            scatter = (
                rng.normal(size=1751) if noise == "white" else np.convolve(shared, pulse, "valid")
            )
            rf += 0.05 * np.abs(rf).max() * scatter / scatter.std()
            own.append(ReceiverFunction(-10, 0.04, rf, slowness, 0))
    return rfs


def _recover(test: int, noise: str, seed: int) -> tuple[float, float]:
    """Error of the Moho, and rms error of the mean Vs in the crust."""
    threadpool_limits(1)
    truth = np.array(TESTS[test][0])
    problem = VsProblem(noisy_rfs(truth, seed, noise), settings_of(test))
    result, moho_km = problem.pool([problem.run(seed)]), truth[:-1, 0].sum()
    depth_km = result.profile["depth_km"]
    error = (result.profile["vs_mean_km_s"] - vs_at(truth[None], depth_km)[0])[depth_km < moho_km]
    return np.median(result.moho_samples_km) - moho_km, np.sqrt(np.mean(error**2))


def _interval(space: str, seed: int) -> tuple[float, float, float]:
    """The ends of the Moho's 90 % interval and its R-hat, always for the same data."""
    threadpool_limits(1)
    rfs = noisy_rfs(np.array(TESTS[2][0]), 0, "filtered")
    problem = VsProblem(rfs, None if space == "the default" else settings_of(2))
    result = problem.pool([problem.run(seed)])
    return *np.quantile(result.moho_samples_km, [0.05, 0.95]), result.r_hat


def main(studies: list[str]) -> None:
    with ProcessPoolExecutor() as pool:
        for test in TESTS if "tests" in studies else ():
            for noise in ("white", "filtered"):
                errors = np.array(list(pool.map(_recover, [test] * 5, [noise] * 5, range(5))))
                passed = np.sum((np.abs(errors[:, 0]) <= 2) & (errors[:, 1] <= 0.2))
                moho, vs = errors[:, 0].round(1), errors[:, 1].round(2)
                print(
                    f"test {test}, {noise}: {passed} of 5; Moho {moho} km, Vs {vs} km/s", flush=True
                )
        for name in ("the study's", "the default") if "seeds" in studies else ():
            found = np.array(list(pool.map(_interval, [name] * 5, range(5))))
            low, high, r_hat = found.round(2).T
            print(f"test 2 in {name} space: from {low} to {high} km, R-hat {r_hat}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["tests", "seeds"])
