"""A station's S receiver functions ranked by their RMSE from the mean, stacked and picked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import interpolate
from rfdb.earth.models import VelocityProfile, reference_profile
from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints, bootstrap_counts, regular_axis
from rfdb.receiver.moveout import S_REFERENCE_SLOWNESS_S_KM, moved_out, ps_conversions
from rfdb.receiver.picks import (
    MIN_TRACES_FOR_ERRORS,
    THINNEST_LID_KM,
    Columns,
    PickSettings,
    spread,
)
from rfdb.receiver.side_lobes import crust_only, with_pulses
from rfdb.receiver.stacking import Stack, common_axis, correlation
from rfdb.receiver.traces import SReceiverFunction, Trace

BEST_FRACTION = 0.3
RMSE_WINDOW_S = (-5.0, 95.0)
_CONVERSIONS_S = (2.0, 30.0)
_DEPTH_STEP_KM = 0.25
_HARMLESS_RMSE = 0.01
_SIDE_LOBE_REACH_KM = 50.0


class Ranking:
    """Traces with moveout on one time axis. `samples` is NaN where a ray is post-critical."""

    def __init__(
        self,
        rfs: Sequence[SReceiverFunction],
        slowness_s_km: float,
        profile: VelocityProfile,
        window_s: tuple[float, float] = RMSE_WINDOW_S,
    ) -> None:
        self.rfs, self.slowness_s_km, self._profile = rfs, slowness_s_km, profile
        self.time_s, self.dt_s = common_axis(rfs)
        self.samples = self.moved(rfs)
        # What a post-critical ray has in place of conversions still shows how noisy it is.
        compared_s = self.time_s[_within(self.time_s, window_s)]
        if not len(compared_s):
            raise Rejected("short input", "the traces share no time to compare", "rmse_window_s")
        compared = np.array([moved_out(rf, slowness_s_km, profile, compared_s, True) for rf in rfs])
        self.rmse = np.sqrt(np.nanmean((compared - _mean(compared)) ** 2, axis=1))
        self.order = np.argsort(self.rmse, kind="stable")

    def moved(self, rfs: Sequence[SReceiverFunction]) -> Floats:
        return np.array(
            [moved_out(rf, self.slowness_s_km, self._profile, self.time_s) for rf in rfs]
        )

    def best(self, fraction: float) -> Ints:
        """Indices, best first; one at least."""
        return self.order[: max(int(fraction * len(self.order) + 1e-9), 1)]

    def mean(self, rows: Ints, draws: Floats | None = None) -> Stack:
        """It ends where too few of the traces are left to give an error."""
        n_traces = np.isfinite(self.samples[rows]).sum(axis=0)
        kept = slice(np.flatnonzero(n_traces >= min(len(rows), MIN_TRACES_FOR_ERRORS))[-1] + 1)
        return Stack(
            Trace(float(self.time_s[0]), self.dt_s, _mean(self.samples[rows])[kept]),
            None if draws is None or len(draws) < 2 else spread(draws)[kept],
            len(rows),
            float(np.mean([self.rfs[row].slowness_s_km for row in rows])),
        )

    def draws(self, rows: Ints, n_draws: int, seed: int) -> Floats:
        """Stacks of `rows` resampled; none if they are too few."""
        counts = bootstrap_counts(len(rows), n_draws * (len(rows) >= MIN_TRACES_FOR_ERRORS), seed)
        return _weighted_means(counts, self.samples[rows])

    def correlations(self, rows: Ints) -> Floats:
        """Of every trace's conversions with the stack of `rows`, leaving itself out."""
        samples = self.samples[:, _within(self.time_s, _CONVERSIONS_S)]
        others = _weighted_means(rows != np.arange(len(samples))[:, None], samples[rows])
        both = np.isfinite(samples + others)
        return np.array(
            [
                correlation(own[known], other[known]) if known.any() else np.nan
                for own, other, known in zip(samples, others, both, strict=True)
            ]
        )


def without_outliers(
    rfs: Sequence[SReceiverFunction], max_rmse_ratio: float | None
) -> list[SReceiverFunction]:
    """One station's traces, but for those whose RMSE is so many times the median."""
    if max_rmse_ratio is None:
        return list(rfs)
    rmse = Ranking(rfs, S_REFERENCE_SLOWNESS_S_KM, reference_profile("iasp91")).rmse
    limit = max(max_rmse_ratio * float(np.median(rmse)), _HARMLESS_RMSE)
    return [rf for rf, own in zip(rfs, rmse, strict=True) if own <= limit]


def _within(time_s: Floats, window_s: tuple[float, float]) -> Ints:
    return np.flatnonzero((time_s > window_s[0] - 1e-6) & (time_s < window_s[1] + 1e-6))


def _mean(samples: Floats) -> Floats:
    return _weighted_means(np.ones(len(samples)), samples)


def _weighted_means(weights: Floats, samples: Floats) -> Floats:
    """One for each row of weights, over the samples that are not NaN."""
    weights = weights.astype(float)
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.nan_to_num(samples) / (weights @ np.isfinite(samples)))


@dataclass(frozen=True)
class StationPicks:
    values: dict[str, float]
    """Depths below the station with their errors, times and amplitudes; NaN for what is absent."""
    side_lobes: Floats
    """The modelled response of the crust alone, on the ranking's time axis."""
    warnings: tuple[str, ...]


def pick_stack(
    ranking: Ranking, rows: Ints, draws: Floats, profile: VelocityProfile, settings: PickSettings
) -> StationPicks:
    """The discontinuities in the stack of `rows`. `profile` turns its times into depths."""
    bottom_km = max(settings.lab_km[1], settings.moho_km[1]) + 50
    depth_km = regular_axis(0, min(bottom_km, 1500), _DEPTH_STEP_KM)
    delay_s = ps_conversions(profile, ranking.slowness_s_km, depth_km).delay_s

    def in_depth(traces: Floats) -> Floats:
        smooth = interpolate.CubicSpline(
            ranking.time_s, np.nan_to_num(traces), axis=1, extrapolate=False
        )
        after = np.searchsorted(ranking.time_s, delay_s).clip(max=len(ranking.time_s) - 1)
        return np.where(np.isnan(traces[:, after]), np.nan, smooth(delay_s))

    hits = np.interp(delay_s, ranking.time_s, np.isfinite(ranking.samples[rows]).sum(axis=0))
    columns = Columns(
        depth_km,
        in_depth(_mean(ranking.samples[rows])[None]),
        in_depth(draws)[:, None],
        np.nan_to_num(hits).astype(int)[None],
    )
    moho_km, moho_std_km = columns.moho(settings.moho_km)
    side_lobes = np.full_like(columns.amplitude, np.nan)
    if np.isfinite(moho_km[0]):
        chosen = with_pulses([ranking.rfs[row] for row in rows])
        modelled = _mean(ranking.moved([crust_only(rf, moho_km[0]) for rf in chosen]))
        side_lobes = columns.side_lobes(in_depth(modelled[None]), moho_km)
    peak = columns.at(moho_km)
    picks = {"moho_km": moho_km, "moho_std_km": moho_std_km, "moho_amplitude": peak}
    picks["side_lobe_ratio"] = np.where(depth_km > moho_km, side_lobes, 0).min(axis=1) / peak
    picks |= columns.mantle(side_lobes, moho_km, settings)
    for name in ("moho", "mld", "lab"):
        picks[f"{name}_time_s"] = columns.at(picks[f"{name}_km"], delay_s[None])
    known, warnings = (
        np.isfinite(delay_s),
        list(_pick_warnings(columns, side_lobes, picks, settings)),
    )
    first_km = np.fmin(picks["mld_km"], picks["lab_km"])[0]
    if first_km < moho_km[0] + _SIDE_LOBE_REACH_KM and not all(ranking.rfs[i].pulse for i in rows):
        warnings.append(
            f"the trough at {first_km:.0f} km may yet be a side lobe: the imports' pulse is assumed"
        )
    return StationPicks(
        {name: float(value) for name, (value,) in picks.items()},
        np.interp(ranking.time_s, delay_s[known], side_lobes[0, known], np.nan, np.nan),
        tuple(warnings),
    )


def _pick_warnings(
    columns: Columns, side_lobes: Floats, picks: dict[str, Floats], settings: PickSettings
) -> Iterator[str]:
    if len(columns.draws) < 2:
        yield "the side-lobe test needs errors, and those need three traces and bootstrap_draws"
    elif np.isnan(picks["moho_km"][0]):
        yield "there is no peak in moho_km, so nothing is picked"
    else:
        (error,) = columns.at(picks["moho_km"], spread(columns.draws))
        if not picks["moho_amplitude"][0] > 2 * error:
            yield "the Moho does not stand out of the noise"
        lenient = settings.model_copy(update={"min_significance": 0.7 * settings.min_significance})
        (weak_km,) = columns.mantle(side_lobes, picks["moho_km"], lenient)["lab_km"]
        if weak_km > np.nan_to_num(picks["lab_km"][0]) + THINNEST_LID_KM:
            yield f"a trough at {weak_km:.0f} km just fails the side-lobe test, and may be the LAB"
