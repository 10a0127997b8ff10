"""Effective samples of the Moho's depth with a free number of layers, beside BayesBay with pyhk.

Both invert one receiver function of the crust of `few_layers`, at a = 2.5 with 5 % noise. The peer
has 2 to 20 Voronoi cells of uniform Vs and one Vp/Vs, which is the true one. It is given the true
size of the noise, and samples 0.4 s apart. Its Moho is where Vs first reaches 4.15 km/s. Its four
chains start at the truth, since from the prior they stay in false minima, and their first fifths
are dropped. rfdb's time includes its whole search, and it must find Vp/Vs and the noise too. Both
are processor times for one effective sample, by the same estimate.
"""

import time
from collections.abc import Iterator

import bayesbay
import numpy as np
from pyhk import rfcalc

from benchmarks.few_layers import GAUSS_A, PEER_SCALE, SLOWNESS_S_KM, THICKNESS_KM, VS_KM_S
from benchmarks.recovery import noisy_rfs
from benchmarks.timing import Row
from rfdb.inversion.sampling._convergence import convergence_of
from rfdb.inversion.vs.problem import VsProblem, VsSettings

N_PEER_STEPS = 25_000
SITES_KM = np.array([0.5, 3.5, 10.5, 19.5, 22.5, 35.5, 38.5])
TIME_S = np.arange(-5, 30, 0.4)


def _peer(observed: np.ndarray, noise: float) -> np.ndarray:
    """The Moho, as (chain, sample)."""
    cells = bayesbay.discretization.Voronoi1D
    vs = bayesbay.prior.UniformPrior("vs", vmin=2.0, vmax=5.0, perturb_std=0.06)
    earth = cells("earth", 0, 100, 1.0, n_dimensions_min=2, n_dimensions_max=20, parameters=[vs])

    def forward(state):
        own = state["earth"]
        thickness_km = cells.compute_cell_extents(own["discretization"])
        vp_vs = np.full(len(thickness_km), 1.75)
        trace = rfcalc(0, thickness_km, own["vs"], vp_vs, SLOWNESS_S_KM, 51.2, 0.2, GAUSS_A, 5.0)
        return trace[: 2 * len(TIME_S) : 2] / PEER_SCALE

    def moho_km(sites_km, vs_km_s):
        return cells.compute_cell_extents(sites_km)[: np.argmax(vs_km_s >= 4.15)].sum()

    def true_state():
        values = {"discretization": SITES_KM.copy(), "vs": VS_KM_S.copy()}
        return bayesbay.State({"earth": bayesbay.ParameterSpaceState(len(SITES_KM), values)})

    target = bayesbay.likelihood.Target("rf", observed, covariance_mat_inv=noise**-2)
    inversion = bayesbay.BayesianInversion(
        bayesbay.parameterization.Parameterization(earth),
        bayesbay.likelihood.LogLikelihood(target, forward),
        n_chains=4,
        walkers_starting_states=[true_state() for _ in range(4)],
        save_dpred=False,
    )
    inversion.run(None, N_PEER_STEPS, N_PEER_STEPS // 5, 20, False, parallel_config={"n_jobs": 1})
    found = inversion.get_results(concatenate_chains=False)
    chains = zip(found["earth.discretization"], found["earth.vs"], strict=True)
    return np.array([list(map(moho_km, *chain)) for chain in chains])


def _own(rf, **settings) -> np.ndarray:
    problem = VsProblem({GAUSS_A: [rf]}, VsSettings(layers="free", window_s=(-5, 30), **settings))
    return problem.moho_km(problem.run().posterior.chains)


def run() -> Iterator[Row]:
    model = np.column_stack([THICKNESS_KM, VS_KM_S, VS_KM_S, np.full(7, 1.75)])
    (rf,) = noisy_rfs(model, 0, "filtered", (SLOWNESS_S_KM,))[GAUSS_A]
    _own(rf, n_iterations=2, n_appraisal_steps=100)
    seconds, remarks = [], []
    for invert in (lambda: _peer(rf.at(TIME_S), 0.05 * rf.samples.max()), lambda: _own(rf)):
        start = time.process_time()
        chains_km = invert()
        elapsed_s, found = time.process_time() - start, convergence_of(chains_km)
        seconds.append(elapsed_s / found.ess)
        remarks.append(
            f"{np.median(chains_km):.1f} km, R-hat {found.r_hat:.2f}, "
            f"{found.ess:.0f} samples in {elapsed_s:.0f} s"
        )
    agreement = f"Moho of {THICKNESS_KM.sum():g} km: {remarks[1]}; peer {remarks[0]}"
    workload = "an effective sample of the Moho, free layers"
    yield Row(workload, "BayesBay 0.4.0 with pyhk", *seconds, 20, agreement)
