"""`invert-joint` on random lithospheres: python -m benchmarks.joint_survey [SEED] [COUNT]

The crusts and the raw P records are those of the survey of `moho`. The mantle is no spline: its lid
and asthenosphere have their own gradients and Vp/Vs, the LAB is up to 12 km wide, and what lies
below differs from ak135. The Earth is a sphere, by the flattening of thin shells. S receiver
functions come through the grid search from 20 records with 3 % noise. Rayleigh phase velocities,
from 8 to 100 s, have 0.7 % noise. The search and the sampler have about a third of their budgets.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.lithosphere import noisy_srfs
from benchmarks.moho_crusts import random_crust, response_of
from rfdb.earth.models import Layers, density_from_vp, reference_profile
from rfdb.forward.dispersion import dispersion, flattened
from rfdb.inversion.joint.curves import Curve
from rfdb.inversion.joint.problem import JointData, JointSettings, _GuidedJointProblem
from rfdb.inversion.vs._guide import Guide
from rfdb.inversion.vs._p_traces import PTraces

SHELL_KM = 4.0
SETTINGS = JointSettings(n_iterations=100, n_appraisal_steps=600)


def random_lithosphere(site, rng):
    """The crust with its mantle down to 1,000 km, and the depth of the LAB."""
    crust = random_crust(site, rng)
    above, (_, vp, vs, rho, q_s) = crust.rows[:-1], crust.rows[-1]
    top_km = above[:, 0].sum()
    lab_km, width_km = rng.uniform(top_km + 35, 170), rng.uniform(0.1, 12)
    edges_km = np.append(np.arange(top_km, 300, SHELL_KM), np.arange(310, 1001, 30.0))
    edges_km = np.union1d(edges_km, lab_km + width_km * np.linspace(-0.5, 0.5, 5))
    depth_km = (edges_km[:-1] + edges_km[1:]) / 2
    below = np.clip((depth_km - lab_km) / width_km + 0.5, 0, 1)
    lid = vs * (1 + rng.uniform(-0.015, 0.015) * np.minimum((depth_km - top_km) / 100, 1))
    own = lid * (1 - rng.uniform(0.05, 0.09) * below)
    own_vp_vs = vp / vs + rng.uniform(0, 0.05) * below
    deep_vp, deep_vs = np.multiply(reference_profile("ak135").at(depth_km), rng.normal(1, 0.01))
    merged = np.clip((depth_km - lab_km - rng.uniform(30, 80)) / rng.uniform(150, 300), 0, 1)
    mantle_vp = own * own_vp_vs + merged * (deep_vp - own * own_vp_vs)
    density = rho + density_from_vp(mantle_vp) - density_from_vp(vp)
    columns = np.diff(edges_km), mantle_vp, own + merged * (deep_vs - own), density, q_s + 0 * own
    return replace(crust, rows=np.vstack([above, np.column_stack(columns)])), lab_km


def station_data(crust, lab_km, rng):
    shells = Layers(*crust.rows.T[:4])
    periods_s = np.geomspace(8, 100, 16)
    true_km_s = dispersion(flattened(shells, "rayleigh"), periods_s)
    curve = Curve(
        "rayleigh", False, periods_s, rng.normal(true_km_s, 0.007 * true_km_s), 0.007 * true_km_s
    )
    # Body waves start just below the LAB, where P still travels at the slowness of S.
    n = np.searchsorted(np.cumsum(shells.thickness_km), lab_km + 20)
    flat = flattened(Layers(*crust.rows[:n].T[:4]), "rayleigh")
    rows = np.column_stack([*vars(flat).values(), crust.rows[:n, 4]])
    groups = response_of(replace(crust, rows=rows), 25, rng)
    srfs = noisy_srfs(flat, rng.integers(2**30), np.linspace(0.088, 0.112, 20))
    return JointData([curve], {}, srfs), PTraces.of_response(groups, 2.5)


def inverted(seed, number):
    threadpool_limits(1)
    rng = np.random.default_rng([seed, number])
    crust, lab_km = random_lithosphere(("plain", "layered")[number % 2], rng)
    data, p_traces = station_data(crust, lab_km, rng)
    start = time.process_time()
    problem = _GuidedJointProblem(data, p_traces, SETTINGS, reference_profile("ak135"), Guide())
    result = problem.pool([problem.run()])
    samples, prior = result.posterior.samples, problem._prior
    moho, lab = (
        np.quantile(own, [0.05, 0.5, 0.95])
        for own in (prior.moho_km(samples), prior.lab_of(samples)[0])
    )
    print(
        f"| {crust.moho_km:.1f} | {moho[0]:.1f}-{moho[2]:.1f} | {lab_km:.1f} "
        f"| {lab[0]:.1f}-{lab[2]:.1f} | {result.r_hat:.2f} | {time.process_time() - start:.0f} "
        f"| {'; '.join(result.warnings)} |",
        flush=True,
    )
    return (crust.moho_km, *moho), (lab_km, *lab)


def main(seed=1, count=30):
    print(
        "| Moho | found | LAB | found | R-hat | seconds | warnings |\n|---|---|---|---|---|--:|---|"
    )
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(inverted, [seed] * count, range(count))))
    for name, (true, low, median, high) in zip(
        ("Moho", "LAB"), found.transpose(1, 2, 0), strict=True
    ):
        print(
            f"The {name}'s interval holds at {np.sum((low <= true) & (true <= high))} of {count}. "
            f"Its median width is {np.median(high - low):.1f} km, and the median error "
            f"{np.median(median - true):+.1f} km."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
