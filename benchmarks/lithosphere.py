"""Recovery of the lecture's three models: python -m benchmarks.lithosphere [mlk|joint] [SEED]

S receiver functions come through the grid search from 30 records with 3 % noise. P receiver
functions are those of `recovery`, with 5 % noise. Rayleigh phase and group velocities, from 8 to
100 s, have 0.5 % noise; they are those of a flat Earth with the model's own half-space.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.recovery import noisy_rfs
from rfdb.demo.s_waves import DT_S, LEAD_S, lithosphere, s_record, s_source
from rfdb.earth.models import Layers, VelocityProfile
from rfdb.forward.dispersion import dispersion
from rfdb.inversion.joint.curves import Curve
from rfdb.inversion.joint.problem import JointData, JointProblem, JointSettings
from rfdb.receiver.mlk import MlkSettings, mlk_stack
from rfdb.receiver.preprocessing import Component
from rfdb.receiver.srf import SrfSettings, s_receiver_function
from rfdb.receiver.traces import SReceiverFunction, Trace

MODELS = ((30, 1.73, 120, 1.80), (31, 1.731, 67, 1.85), (51, 1.77, 155, 1.83))
COMPARED_KM = 200
SLOWNESSES_S_KM = np.linspace(0.085, 0.115, 30)


def components(motion: np.ndarray) -> list[Component]:
    axes = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
    return [
        Component(name, Trace(-LEAD_S, DT_S, samples), *axes[name])
        for name, samples in zip(axes, motion, strict=True)
    ]


def noisy_srfs(
    layers: Layers, seed: int, slownesses_s_km=SLOWNESSES_S_KM
) -> list[SReceiverFunction]:
    rng, settings = np.random.default_rng(seed), SrfSettings()
    return [
        s_receiver_function(
            components(s_record(layers, p, 0, s_source(rng), 0.03, rng)), 0, p, settings
        ).trace
        for p in slownesses_s_km
    ]


def joint_data(layers: Layers, seed: int) -> JointData:
    rng, periods_s = np.random.default_rng([seed, 2]), np.geomspace(8, 100, 18)
    curves = []
    for group in (False, True):
        true_km_s = dispersion(layers, periods_s, group=group)
        std_km_s = 0.005 * true_km_s
        curves.append(
            Curve("rayleigh", group, periods_s, rng.normal(true_km_s, std_km_s), std_km_s)
        )
    vs = layers.vs_km_s
    rows = np.column_stack([layers.thickness_km, vs, vs, layers.vp_km_s / vs])
    prfs = noisy_rfs(rows, seed, "filtered", (0.045, 0.055, 0.065, 0.075))
    return JointData(curves, prfs, noisy_srfs(layers, seed))


def stack_models(seed: int) -> None:
    print("| true M, κ1, L, κ2 | found |\n|---|---|")
    for model in MODELS:
        found = mlk_stack(noisy_srfs(lithosphere(*model), seed), MlkSettings())
        cells = (
            f"{one.best.thickness_km:g} ± {one.depth_std_km:.1f}, "
            f"{one.best.vp_vs:.2f} ± {one.vp_vs_std:.3f}"
            for one in (found.moho, found.lab)
        )
        print(f"| {model} | {', '.join(cells)} {'; '.join(found.warnings)} |")


def invert_models(seed: int) -> None:
    print(f"| true M, L | data | Moho | LAB | Vs error to {COMPARED_KM} km | CPU (s) | warnings |")
    print("|---|---|---|---|--:|--:|---|")
    for model in MODELS:
        layers = lithosphere(*model)
        truth = VelocityProfile.of_layers(layers.thickness_km, layers.vp_km_s, layers.vs_km_s)
        data = joint_data(layers, seed)
        for name, subset in (
            ("all", data),
            ("dispersion", JointData(data.curves)),
            ("receiver functions", JointData((), data.prfs, data.srfs)),
        ):
            start = time.process_time()
            problem = JointProblem(subset, JointSettings(spherical=False))
            result = problem.pool([problem.run(seed)])
            depths_km = (
                problem.models.value(result.posterior.samples, "moho_km"),
                problem.models.value(result.posterior.samples, "lab_km"),
            )
            depth_km = result.profile["depth_km"][result.profile["depth_km"] <= COMPARED_KM]
            errors = result.profile["vs_mean_km_s"][: len(depth_km)] - truth.at(depth_km)[1]
            cells = (
                f"{model[0]}, {model[2]}",
                name,
                *(f"{np.median(own):.1f} ± {own.std():.1f}" for own in depths_km),
                f"{np.sqrt(np.mean(errors**2)):.3f}",
                f"{time.process_time() - start:.0f}",
                "; ".join(result.warnings),
            )
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    studies = {"mlk": stack_models, "joint": invert_models}
    with threadpool_limits(1):
        for study in sys.argv[1:2] or studies:
            studies[study](int(sys.argv[2]) if sys.argv[2:] else 0)
