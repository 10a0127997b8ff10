"""Inverting a station's radial and transverse receiver functions for layered anisotropy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb.earth.axes import angle_between_deg
from rfdb.errors import Rejected
from rfdb.inversion.aniso.bootstrap import bootstrap
from rfdb.inversion.aniso.descent import NEGLIGIBLE_MISFIT, descend
from rfdb.inversion.aniso.misfit import AnisoMisfit, Pair, Stacks
from rfdb.inversion.aniso.rival_dip import best_fitting_dip
from rfdb.inversion.aniso.settings import AnisoSettings
from rfdb.inversion.aniso.significance import Test, against_isotropy, azimuthal_fit_percent
from rfdb.inversion.aniso.space import STRENGTH, STRIKE, THICKNESS, VP_VS, VS, AnisoSpace
from rfdb.inversion.aniso.start import layers_around
from rfdb.inversion.aniso.summary import (
    axes_of,
    axis_summary,
    depth_means,
    dip_summary,
    spread_about_deg,
    tops_km,
)
from rfdb.inversion.aniso.warnings import fit_warnings, model_warnings
from rfdb.inversion.rf_data import covered_window_s
from rfdb.inversion.sampling.neighbourhood import Ensemble, search
from rfdb.inversion.sampling.space import evaluate
from rfdb.numerics import Floats
from rfdb.receiver.back_azimuths import largest_gap_deg
from rfdb.receiver.traces import ReceiverFunction, check_without_moveout

_USUAL_WINDOW_S = (-2.0, 30.0)
_SHORTEST_END_S = 8.0
# Local optimisation starts from the best model found within these fractions of each search.
_STAGES = (1 / 64, 1 / 16, 1 / 4, 1)
_MAX_RESTARTS = 4
# The azimuthal fit gives the shared residual this weight. In that fit, the strength of a resolved
# layer must stay within this factor of the best model's.
_SHARED_WEIGHT, _MAX_STRENGTH_RATIO = 0.1, 1.5
_DIP_WARNING_SHARE = 0.5
_FEW_BINS = 10


@dataclass(frozen=True)
class AnisoResult:
    """The result of an inversion. Models are (layer, parameter); errors are from the bootstrap."""

    best_model: Floats
    best_misfit: float
    draws: Floats
    predicted: Floats
    """The best model's synthetics, as (stack, R or T, time)."""
    correlation: float
    azimuthal_fit_percent: float
    """How much the model explains of the data's variation with back-azimuth."""
    overall: Test | None
    """The test of the anisotropy of all layers together against an isotropic model."""
    significant: bool
    anisotropy: dict[int, dict[str, float]]
    """The columns of the view `layers`, by the index of each layer that may be anisotropic."""
    dips: dict[int, dict[str, float]]
    depth_means: list[dict[str, float]]
    warnings: tuple[str, ...]


def check_coverage(pairs: Sequence[Pair], max_gap_deg: float) -> float:
    """Return the largest gap in back-azimuth. Raise `Rejected` if it exceeds the limit."""
    gap_deg = largest_gap_deg(np.array([radial.back_azimuth_deg for radial, _ in pairs]))
    if gap_deg > max_gap_deg + 1e-3:
        reason = (
            f"its {len(pairs)} records leave a back-azimuth gap of {gap_deg:.0f}°, over "
            f"{max_gap_deg:g}°, so anisotropy cannot be told from isotropic structure"
        )
        raise Rejected("coverage", reason, "max_gap_deg")
    return gap_deg


class AnisoProblem:
    """The inversion of one station's R and T receiver functions for layered anisotropy.

    Call `run` once for each seed, and pass the ensembles to `pool`. The traces are stacked in
    back-azimuth bins, and the search is the Neighbourhood Algorithm (Sambridge 1999, part I). Flat
    layers use full-wave synthetics, and dipping ones ray theory (Frederiksen & Bostock 2000).

    Args:
        pairs: The radial and the transverse receiver function of each record, without moveout
            correction. T is 90° clockwise from R, seen from above.
        gauss_a: The width a of the traces' Gaussian filter exp(-ω²/4a²), in rad/s.
        settings: The search space and the options of the misfit, the search and the tests.
        start: An isotropic model, around which the search space is built if the settings have no
            `layers`, and the number of its mantle layer, counted from 1. The model has one row for
            each layer: thickness (km), Vs at the top and at the bottom (km/s), and Vp/Vs.

    Raises:
        Rejected: If no record covers the time window, the gap in back-azimuth is too wide, or the
            search space is not usable.
        ValueError: If there are no traces, a trace has a moveout correction, or neither `layers`
            nor `start` is given.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        gauss_a: float,
        settings: AnisoSettings,
        start: tuple[Floats, int] | None = None,
    ) -> None:
        traces = [rf for pair in pairs for rf in pair]
        check_without_moveout(traces, "the inversion")
        self.settings, self.gauss_a = settings, gauss_a
        if settings.layers:
            layers, self.mantle_layer = [*settings.layers], settings.mantle_layer or 0
        elif start:
            layers, self.mantle_layer = layers_around(*start, settings)
        else:
            raise ValueError("the inversion needs layers, or an isotropic model to start from")
        self.space, self.mantle_layer = AnisoSpace.of(layers), self.mantle_layer or len(layers)
        self._rho_g_cm3 = np.array([layer.rho_g_cm3 for layer in layers], float)

        self.window_s = start_s, end_s = settings.window_s or self._default_window_s(traces)
        usable = [
            (r, t)
            for r, t in pairs
            if max(r.start_s, t.start_s) < start_s + 1e-5
            and min(r.end_s, t.end_s) > end_s - 1e-5
            and np.nanmax(np.abs(r.at(np.linspace(start_s, end_s, 200)))) > 0
        ]
        if not usable:
            reason = f"no receiver function covers {start_s:g} to {end_s:g} s"
            raise Rejected("short input", reason, "window_s")
        self._n_left_out = len(pairs) - len(usable)
        self.gap_deg = check_coverage(usable, settings.max_gap_deg)
        if settings.half:
            ordered = sorted(usable, key=lambda pair: pair[0].back_azimuth_deg % 360)
            if not (usable := ordered[settings.half - 1 :: 2]):
                raise Rejected("no input", "one record has no second half", "half")
            self.gap_deg = check_coverage(usable, 360)
        self.stacks = Stacks.of(usable, settings)
        self.misfit = self._misfit_until(end_s)
        probes = np.random.default_rng(0).random((16, self.space.free.sum()))
        if np.isfinite(self.misfit(self.space.box.from_unit(probes))).mean() < 0.2:
            reason = "P cannot cross most models of the search space, or they are no stable solids"
            raise Rejected("search space", reason, "layers")

    def _times_s(self) -> tuple[Floats, float]:
        """Estimate each layer's Ps time and the time of the last multiple in the central model."""
        model = self.space.central_model
        s_times = np.cumsum(model[:, THICKNESS] / model[:, VS])
        p_times = np.cumsum(model[:, THICKNESS] / model[:, VS] / model[:, VP_VS])
        return 1.06 * (s_times - p_times), 2 * float(s_times[-1])

    def _default_window_s(self, traces: Sequence[ReceiverFunction]) -> tuple[float, float]:
        conversions_s, last_s = self._times_s()
        end_s = min(last_s + 2, _USUAL_WINDOW_S[1])
        if self.space.dipping and not self.settings.multiples:
            end_s = 0
        end_s = np.ceil(max(end_s, 1.3 * conversions_s[-1] + 2, _SHORTEST_END_S))
        start_s, end_s = covered_window_s(traces, (_USUAL_WINDOW_S[0], end_s), _SHORTEST_END_S)
        return min(start_s, 0), end_s

    def _misfit_until(self, end_s: float, stretch: float = 1.0) -> AnisoMisfit:
        _, last_multiple_s = self._times_s()
        last_ray_s = last_multiple_s if self.space.dipping else None
        window_s = (self.window_s[0], min(end_s, self.window_s[1]))
        return AnisoMisfit(
            self.stacks, self.gauss_a, window_s, self.settings, last_ray_s, stretch, self._rho_g_cm3
        )

    def run(self, seed: int = 0) -> Ensemble:
        """Search the model space once.

        Args:
            seed: The random seed of the search.

        Returns:
            All `models` of the search, flattened to one per row, with their `misfits`.
        """
        if self.settings.strategy == "stripping":
            return self._strip(seed)
        return search(self.misfit, self.space.box, self.settings, seed)

    def _strip(self, seed: int) -> Ensemble:
        """Search the anisotropic layers one after another from the top (layer stripping).

        Each window ends just after the Ps from the base of one layer. That Ps also depends on the
        layer below, so both are free.
        """
        space, parts, settled = self.space, list[Ensemble](), 0
        model, (conversions_s, _) = space.central_model, self._times_s()
        sought = np.flatnonzero(space.free[:, STRENGTH:].any(axis=1)).tolist()
        for layer in [*sought[:-1], len(model)]:
            stage = space.only(slice(settled, layer + 2), model)
            end_s = conversions_s[layer] + 2 / self.gauss_a if layer < len(model) else np.inf
            parts.append(search(self._misfit_until(end_s), stage.box, self.settings, seed))
            model[settled : layer + 1] = (
                parts[-1].models[parts[-1].misfits.argmin()].reshape(model.shape)
            )[settled : layer + 1]
            settled = layer + 1
        # Misfits of different windows are not comparable, so all are computed for the full one.
        misfits = [evaluate(self.misfit, part.models) for part in parts[:-1]] + [parts[-1].misfits]
        models, n = np.concatenate([part.models for part in parts]), self.settings.n_models
        parents = [np.where(p.parents < 0, -1, p.parents + i * n) for i, p in enumerate(parts)]
        iterations = np.arange(len(models)) // self.settings.n_samples
        return Ensemble(
            space.box, models, np.concatenate(misfits), iterations, np.concatenate(parents)
        )

    def pool(self, ensembles: Sequence[Ensemble], seed: int = 0) -> AnisoResult:
        """Refine the best models of the searches, test the anisotropy, and estimate its errors.

        Args:
            ensembles: The results of `run`, for one or more seeds.
            seed: The random seed of the refinement, the significance tests and the bootstrap.

        Returns:
            The result. Its `best_model` has one row for each layer: thickness (km), Vs (km/s),
            Vp/Vs, anisotropy (%), the trend and plunge of the axis, and the strike and dip of the
            layer's top (degrees). `draws` holds the bootstrap models. `anisotropy` maps the index
            (from 0) of each layer that may be anisotropic to values such as `aniso_percent`,
            `trend_deg`, `plunge_deg`, `p_value`, `significant` and `resolved`. `depth_means` gives
            the mean fast axes by depth range, and `warnings` lists any problems.

        Raises:
            Rejected: If every model of the search failed.
        """
        misfit, space, settings = self.misfit, self.space, self.settings
        rng = np.random.default_rng(seed)
        minima, tests = self._minima(ensembles, rng)
        best, best_misfit = minima[0]
        overall = next(iter(tests.values()), None)
        if len(tests) > 1:
            overall = against_isotropy(misfit, space, best, space.anisotropic, rng)
        models = np.array([model for model, _ in minima])
        draws = bootstrap(misfit, space, models, settings.bootstrap_draws, rng)
        azimuthal, _ = descend(misfit.with_fitted_gain(_SHARED_WEIGHT), space, best, rng)
        significant = overall is not None and overall.p_value <= settings.significance_level
        anisotropy = {
            i: self._verdict(i, test, overall or test, minima[0], draws, azimuthal)
            for i, test in tests.items()
        }
        about_dip = self._dip_warnings(overall.without, best) if overall and significant else []
        for verdict in anisotropy.values():
            verdict["resolved"] = verdict["resolved"] and not about_dip
        (predicted,) = self._misfit_until(np.inf, stretch=4).predicted(best[None])
        correlation = float(misfit.correlations(predicted) @ self.stacks.weights)
        explained = azimuthal_fit_percent(misfit, best)
        warnings = [
            *about_dip,
            *self._data_warnings(),
            *fit_warnings(correlation, explained if significant else None),
            *model_warnings(misfit, space, best, predicted),
        ]
        edges_km, max_spread_deg = settings.depth_edges_km, settings.max_axis_spread_deg
        return AnisoResult(
            best,
            best_misfit,
            draws,
            predicted,
            correlation,
            explained,
            overall,
            significant,
            anisotropy,
            {i: dip_summary(best[i], draws[:, i]) for i in space.dipping},
            depth_means(best, draws, anisotropy, edges_km, max_spread_deg),
            tuple(warnings),
        )

    def _verdict(
        self,
        i: int,
        test: Test,
        overall: Test,
        minimum: tuple[Floats, float],
        draws: Floats,
        azimuthal: Floats,
    ) -> dict[str, float]:
        """Summarise layer `i`, and decide whether its anisotropy is significant and resolved.

        `azimuthal` is the model that was fitted mainly to the variation with back-azimuth.
        """
        best, best_misfit = minimum
        summary, percent = axis_summary(best[i], draws[:, i]), best[i, STRENGTH]
        turn_deg = float(angle_between_deg(axes_of(best[i]), axes_of(azimuthal[i])))
        spread_deg = spread_about_deg(axes_of(best[i]), axes_of(draws[:, i]))
        # The test of all layers together keeps false alarms from growing with their number.
        p_value = max(test.p_value, overall.p_value)
        is_better = percent != 0 and best_misfit < test.misfit_without
        significant = is_better and p_value <= self.settings.significance_level
        resolved = (
            significant
            and max(spread_deg, turn_deg) <= self.settings.max_axis_spread_deg
            and abs(percent) > 2 * summary["aniso_std_percent"]
            and 1 / _MAX_STRENGTH_RATIO <= azimuthal[i, STRENGTH] / percent <= _MAX_STRENGTH_RATIO
            and not any(self.space.at_bound(m)[i, STRENGTH:STRIKE].any() for m in (best, azimuthal))
        )
        return summary | {
            "azimuthal_percent": azimuthal[i, STRENGTH],
            "azimuthal_turn_deg": turn_deg,
            "p_value": p_value,
            "misfit_without": test.misfit_without,
            "significant": bool(significant),
            "resolved": bool(resolved),
        }

    def moho_km(self, models: Floats) -> Floats:
        return tops_km(models)[..., self.mantle_layer - 1]

    def _minima(
        self, ensembles: Sequence[Ensemble], rng: np.random.Generator
    ) -> tuple[list[tuple[Floats, float]], dict[int, Test]]:
        """Return the local minima with their misfits, best first, and each layer's test.

        The significance tests apply to the best minimum. Each test also suggests an axis, from
        which another descent starts. If that finds a better minimum, all tests are repeated.
        """
        misfit, space, starts = self.misfit, self.space, [self.space.central_model]
        for ensemble in ensembles:
            ends = (int(np.ceil(share * len(ensemble.misfits))) for share in _STAGES)
            rows = sorted({int(ensemble.misfits[:end].argmin()) for end in ends})
            starts += list(ensemble.models[rows].reshape(-1, *space.lower.shape))
        minima = [descend(misfit, space, start, rng) for start in starts]
        for round_ in range(_MAX_RESTARTS + 1):
            minima.sort(key=lambda minimum: minimum[1])
            best, value = minima[0]
            if np.isinf(value):
                raise Rejected("search space", "every model of the search failed", "layers")
            tests = {i: against_isotropy(misfit, space, best, [i], rng) for i in space.anisotropic}
            if round_ == _MAX_RESTARTS:
                break
            candidates = [descend(misfit, space, test.rival, rng) for test in tests.values()]
            minima += candidates
            if not any(found < 0.998 * value - 100 * NEGLIGIBLE_MISFIT for _, found in candidates):
                break
        return minima, tests

    def _dip_warnings(self, isotropic: Floats, best: Floats) -> list[str]:
        if self.space.dipping or not self.settings.check_dip:
            return []
        _, last_multiple_s = self._times_s()
        direct, multiples = (
            AnisoMisfit(
                self.stacks,
                self.gauss_a,
                self.window_s,
                self.settings.model_copy(update={"multiples": wanted}),
                last_multiple_s,
                rho_g_cm3=self._rho_g_cm3,
            )
            for wanted in (False, True)
        )
        dip = best_fitting_dip(self.misfit, direct, multiples, isotropic, best)
        if dip.share < _DIP_WARNING_SHARE:
            return []
        return [
            f"a dip of the top of layer {dip.layer} (near strike {dip.strike_deg}°, dip "
            f"{dip.dip_deg}°) explains {dip.share:.1f} times as much as the anisotropy, so nothing "
            "is resolved; give that layer a range of top_dip_deg"
        ]

    def _data_warnings(self) -> list[str]:
        warnings, n_bins = [], self.stacks.n_bins
        if self._n_left_out:
            warnings.append(
                f"{self._n_left_out} records that do not cover the window were left out"
            )
        if self.settings.half:
            warnings.append(f"this is half of the records, with a gap of {self.gap_deg:.0f}°")
        if n_bins < _FEW_BINS:
            warnings.append(
                f"{n_bins} bins are too few to show significance or to give sound spreads"
            )
        conversions_s, _ = self._times_s()
        if self.window_s[1] < conversions_s[-1]:
            warnings.append(f"the window ends at {self.window_s[1]:g} s, before the deepest Ps")
        return warnings
