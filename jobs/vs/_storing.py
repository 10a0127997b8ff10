"""Turning searches, Vs inversions and joint inversions into rows of their tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rfdb.archive.bulk import rows_of
from rfdb.archive.schema import Base
from rfdb.forward._media import DENSITY_BOTTOM, DENSITY_TOP, INVERSE_Q, THICKNESS, VP_VS
from rfdb.forward.gradients import layer_top_km
from rfdb.inversion.joint.problem import JointProblem, JointResult
from rfdb.inversion.sampling.space import Space
from rfdb.inversion.vs._layered import LayeredPrior
from rfdb.inversion.vs.problem import Run, VsProblem, VsResult
from rfdb.inversion.vs.rf_misfit import Fit
from rfdb.numerics import Floats
from rfdb.receiver.stacking import correlation

from ..p_waves.tables import Crust
from . import tables


def search_rows(run: Run, seed: int) -> dict[type[Base], list[dict[str, Any]]]:
    ensemble, log_weights = run.ensemble, run.posterior.log_weights
    n_iterations = int(ensemble.iterations[-1]) + 1
    columns = (
        a.reshape(n_iterations, -1) for a in (ensemble.models, ensemble.misfits, ensemble.parents)
    )
    return {
        tables.Search: [
            {"seed": seed, "chain_log_weights": log_weights, "chains": run.posterior.chains.ravel()}
        ],
        tables.SearchIteration: [
            {"iteration": i, "models": models, "misfits": misfits, "parents": parents.tolist()}
            for i, (models, misfits, parents) in enumerate(zip(*columns, strict=True))
        ],
    }


def inversion_rows(
    search_ids: Sequence[int],
    space: Space,
    best: Floats,
    samples: Floats,
    profile: dict[str, Floats],
    fits: Sequence[Fit],
    warnings: Sequence[str],
    **columns: Any,
) -> dict[type[Base], list[dict[str, Any]]]:
    """Return the rows that Vs inversions and joint inversions have in common.

    `best` and the posterior's `samples` are gradient models. `columns` are the remaining columns of
    the table `Inversion`.
    """
    moho_km = layer_top_km(samples.reshape(len(samples), -1), columns["mantle_layer"])
    inversion = _moho_columns(moho_km) | {
        "lower_bounds": space.lower.tolist(),
        "upper_bounds": space.upper.tolist(),
        "warning": "; ".join(warnings) or None,
    }
    return {
        tables.Inversion: [inversion | columns],
        tables.InversionSearch: [{"search_id": search_id} for search_id in search_ids],
        tables.InversionProfile: rows_of(profile),
        tables.InversionLayer: rows_of(_layer_columns(best, samples)),
        tables.InversionFit: [
            {
                "gauss_a": fit.gauss_a,
                "slowness_s_km": fit.slowness_s_km,
                "n_traces": fit.n_traces,
                "correlation": correlation(fit.observed.samples, fit.predicted),
                "start_s": fit.observed.start_s,
                "dt_s": fit.observed.dt_s,
                "observed": fit.observed.samples,
                "predicted": fit.predicted,
            }
            for fit in fits
        ],
    }


def vs_rows(
    problem: VsProblem, result: VsResult, search_ids: Sequence[int]
) -> dict[type[Base], list[dict[str, Any]]]:
    assert result._best_medium is not None
    return _pooled_rows(
        problem._prior,
        result,
        result._best_medium,
        result.fits,
        search_ids,
        n_models=result.n_models,
        n_failed=result.n_failed,
        best_misfit=result.best_misfit,
        fit_correlation=min(result.fit_correlations.values()),
    )


def _pooled_rows(
    prior: LayeredPrior,
    result: VsResult | JointResult,
    medium: Floats,
    fits: Sequence[Fit],
    search_ids: Sequence[int],
    **columns: Any,
) -> dict[type[Base], list[dict[str, Any]]]:
    """`medium` is the best model with its densities and attenuation."""
    samples = result.posterior.samples
    layered, mantle_layer = prior.layered(samples), prior.mantle_layer
    if prior.is_free:
        is_present = medium[:, THICKNESS] > 0
        medium, mantle_layer = medium[is_present], int(is_present[: mantle_layer - 1].sum()) + 1
        layered = _matching_layers(layered, medium[:, THICKNESS])
    rows = inversion_rows(
        search_ids,
        result.posterior.space,
        medium[:, :4],
        layered,
        result.profile,
        fits,
        result.warnings,
        **_moho_columns(prior.moho_km(samples)),
        r_hat=result.r_hat,
        ess=result.ess,
        note="; ".join(result.notes) or None,
        mantle_layer=mantle_layer,
        parameter_names=prior.names,
        **columns,
    )
    for row, layer in zip(rows[tables.InversionLayer], medium.tolist(), strict=True):
        row["density_top_g_cm3"] = layer[DENSITY_TOP]
        row["density_bottom_g_cm3"] = layer[DENSITY_BOTTOM]
        row["q_s"] = 1 / layer[INVERSE_Q] if layer[INVERSE_Q] else None
    return rows


def _moho_columns(moho_km: Floats) -> dict[str, Any]:
    names = ("moho_low_km", "moho_km", "moho_high_km")
    quantiles_km = np.quantile(moho_km, [0.05, 0.5, 0.95])
    return dict(zip(names, quantiles_km, strict=True)) | {"moho_std_km": moho_km.std()}


def _matching_layers(samples: Floats, thickness_km: Floats) -> Floats:
    """For free layers, what each sample has in the place of each layer of the best model.

    That is its nearest interfaces, and its values at the layer's middle.
    """
    bases_km, wanted_km = np.cumsum(samples[..., :1], axis=1), np.cumsum(thickness_km)
    at_middle = np.argmax(bases_km > wanted_km - thickness_km / 2, axis=1)
    matching = np.take_along_axis(samples, at_middle[..., None], axis=1)
    nearest_km = np.take_along_axis(bases_km[..., 0], np.abs(bases_km - wanted_km).argmin(1), 1)
    matching[..., 0] = np.diff(nearest_km, prepend=0)
    return matching


def _layer_columns(best: Floats, samples: Floats) -> dict[str, Any]:
    def derived(models: Floats) -> dict[str, Floats]:
        thickness_km, vs_top, vs_bottom, vp_vs = np.moveaxis(models, -1, 0)
        return {
            "top{}_km": np.cumsum(thickness_km, axis=-1) - thickness_km,
            "thickness{}_km": thickness_km,
            "vs{}_km_s": (vs_top + vs_bottom) / 2,
            "vp_vs{}": vp_vs,
        }

    return {
        "layer": range(1, len(best) + 1),
        "vs_top_km_s": best[:, 1],
        "vs_bottom_km_s": best[:, 2],
        **{name.format(""): values for name, values in derived(best).items()},
        **{name.format("_std"): values.std(axis=0) for name, values in derived(samples).items()},
    }


def joint_rows(
    problem: JointProblem,
    runs: Sequence[Run],
    result: JointResult,
    search_ids: Sequence[int],
    dispersion_source: str | None,
) -> dict[type[Base], list[dict[str, Any]]]:
    prior, samples = problem._prior, result.posterior.samples
    terms: list[dict[str, Any]] = [
        {"term": term, "weight": problem.settings.weight(term), "misfit": misfit}
        for term, misfit in result.terms.items()
    ]
    of_curves = [correlation(curve.velocity_km_s, own) for curve, own in result.curve_fits]
    rows = _pooled_rows(
        prior,
        result,
        problem._media(result.best_model[None])[0],
        result.trace_fits.get("prf", []),
        search_ids,
        n_models=sum(len(run.ensemble.misfits) for run in runs),
        n_failed=sum(run.ensemble.n_failed for run in runs),
        best_misfit=sum(row["weight"] * row["misfit"] for row in terms),
        fit_correlation=min(result.correlations.values() or of_curves),
    )

    def estimate(values: Floats, name: str, std_name: str) -> dict[str, Any]:
        return {name: np.median(values), std_name: values.std()}

    lab_km, drop_percent = prior.lab_of(samples)
    lab = estimate(lab_km, "lab_km", "lab_std_km")
    joint = lab | estimate(drop_percent, "lab_drop_percent", "lab_drop_std_percent")
    joint["lab_low_km"], joint["lab_high_km"] = np.quantile(lab_km, [0.05, 0.95])
    # Vp and Vp/Vs are means over the whole crust including sediment, as in H-κ stacking.
    layered = prior.layered(samples)
    thickness_km, *vs, vp_vs = np.moveaxis(layered[:, : prior.mantle_layer - 1], -1, 0)
    s_times_s = thickness_km / np.mean(vs, axis=0)
    moho_km, p_time_s = thickness_km.sum(axis=1), (s_times_s / vp_vs).sum(axis=1)
    crust = {
        **estimate(moho_km, "moho_km", "moho_std_km"),
        **estimate(s_times_s.sum(axis=1) / p_time_s, "vp_vs", "vp_vs_std"),
        **estimate(layered[:, prior.mantle_layer - 1, VP_VS], "lid_vp_vs", "lid_vp_vs_std"),
        **(lab if result.lab_is_resolved else dict.fromkeys(lab)),
        "vp_km_s": np.median(moho_km / p_time_s),
        "n_traces": sum(fit.n_traces for fits in result.trace_fits.values() for fit in fits),
        "warning": "; ".join(result.warnings) or None,
    }
    unset = dict.fromkeys(("wave", "slowness_s_km", "n_traces", "axis_s", "errors"))
    return rows | {
        Crust: [crust],
        tables.JointInversion: [joint | {"dispersion_source": dispersion_source}],
        tables.JointTerm: terms,
        tables.JointFit: [unset | row for row in _fit_rows(result)],
    }


def _fit_rows(result: JointResult) -> Iterator[dict[str, Any]]:
    for curve, predicted in result.curve_fits:
        yield {
            "term": "group" if curve.group else "phase",
            "wave": curve.wave.title(),
            "axis_s": curve.period_s,
            "observed": curve.velocity_km_s,
            "errors": curve.std_km_s,
            "predicted": predicted,
        }
    for fit in result.trace_fits.get("srf", []):
        yield {
            "term": "srf",
            "slowness_s_km": fit.slowness_s_km,
            "n_traces": fit.n_traces,
            "axis_s": fit.observed.time_s,
            "observed": fit.observed.samples,
            "predicted": fit.predicted,
        }
    for term, (time, predicted_s) in result.time_fits.items():
        yield {
            "term": term,
            "slowness_s_km": time.slowness_s_km,
            "observed": [time.time_s],
            "errors": [time.std_s],
            "predicted": [predicted_s],
        }
