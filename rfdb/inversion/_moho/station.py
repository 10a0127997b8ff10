"""What one station's response says of its Moho and of its cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rfdb._scipy import special
from rfdb.errors import Rejected
from rfdb.inversion._moho.continuation import DEPTH, THICKNESS, VP_VS, VS
from rfdb.inversion._moho.cover import Cover
from rfdb.inversion._moho.crustal_vp import vp_from_amplitudes_km_s
from rfdb.inversion._moho.misfit import Fitted, Misfit
from rfdb.inversion._moho.models import (
    CoverName,
    Source,
    cover_layers,
    interfaces_of,
    scales_and_tilts,
    without_moho,
)
from rfdb.inversion._moho.scan import moho_significances, scan
from rfdb.inversion._moho.search import Search, log_odds_of_other
from rfdb.inversion._moho.surface import MOHO_KM, VP_VS_NODES, smoothing
from rfdb.numerics import Floats, regular_axis
from rfdb.receiver._response import GroupResponse

ICE_LATITUDE_DEG = 60.0

_FINE_KM, _FINE_VP_VS = regular_axis(10, 82, 0.2), regular_axis(1.56, 2.02, 0.01)
_N_KEPT, _LEAST_LOG_ODDS = 12, -14.0
# The prior odds that a Moho makes no conversions that can be seen.
_UNSEEN_ODDS = 0.1
# Nothing is ruled out altogether.
_LEAST_LIKELIHOOD = 1e-9
_SLOWNESS_S_KM, _SHORTEST_S = (0.005, 0.11), 12.0
_LARGEST_PRECURSOR = 1.5
# The sizes that the largest arrival can have, and the one to which a trace outside them is scaled.
_PEAKS: dict[str, tuple[float, float, float]] = {"R": (0.12, 2.0, 0.45), "Q": (0.04, 1.2, 0.14)}


@dataclass(frozen=True)
class StationEvidence:
    """The likelihood spans all the good models. The rest is of the best one."""

    likelihood: Floats
    cover: Cover
    cover_std_km: float
    interfaces: Floats
    """Rows with the columns of `continuation`, the Moho first."""
    ps_significance: float
    """The size of the Moho's Ps in standard errors."""
    multiples_significance: float
    """The same for its two multiples together."""
    modelled: Floats
    """The response of each group on its time axis, end to end. NaN outside the fitted window."""
    n_traces: int
    amplitude_vp_km_s: float | None = None
    """None for stacked receiver functions, whose amplitudes are biased."""


def station_evidence(
    groups: Sequence[GroupResponse], source: Source, vp_km_s: float, is_polar: bool
) -> StationEvidence:
    """Raises `Rejected` for a response that can hold no usable Moho."""
    _check_usable(groups, source)
    size = _size_of(groups, source)
    scaled = [replace(own, rf=replace(own.rf, samples=own.rf.samples / size)) for own in groups]
    misfit = Misfit(scaled, source, vp_km_s)
    search = Search(misfit, _cover_shares(is_polar))
    search.run()
    fits = search.best(_N_KEPT)
    best, top = fits[0], search.log_posterior(fits[0])
    fits = [fit for fit in fits if search.log_posterior(fit) > top + _LEAST_LOG_ODDS]

    # Models that differ only in their Moho give the same surface, so a sum would count it twice.
    surfaces, log_unseen = zip(*(_surface(search, fit, top) for fit in fits), strict=True)
    (bare,) = search.best(1, n_interfaces=0)
    unseen = np.exp(min(max(search.log_posterior(bare) - top, *log_unseen), 50))
    likelihood = np.max(surfaces, axis=0) + _UNSEEN_ODDS * unseen

    (scale,), (tilt_km_s,) = scales_and_tilts(best.x[None], source)
    (layers,) = cover_layers(best.x[None], best.shape.cover)
    cover = Cover(layers, best.shape.cover.startswith("ice"), float(scale * size), float(tilt_km_s))
    ps_significance, multiples_significance = moho_significances(misfit, best).tolist()
    (interfaces,) = interfaces_of(best.x[None], best.shape)
    modelled = zip(misfit.modelled(best), groups, strict=True)
    return StationEvidence(
        likelihood / likelihood.max() + _LEAST_LIKELIHOOD,
        cover,
        _cover_std_km(search, fits),
        interfaces,
        ps_significance,
        multiples_significance,
        size * np.concatenate([trace.at(group.rf.time_s) for trace, group in modelled]),
        sum(group.n_traces for group in groups),
        vp_from_amplitudes_km_s(layers[-1, VS], interfaces) if source == "records" else None,
    )


def is_reversed(groups: Sequence[GroupResponse]) -> bool:
    """Whether the first large arrival of a radial response is negative, and so is its start."""
    mean = _mean(groups, -0.5, 3.0)
    return bool(mean[np.argmax(np.abs(mean) > np.abs(mean).max() / 2)] < 0 and mean.sum() < 0)


def _check_usable(groups: Sequence[GroupResponse], source: Source) -> None:
    for group in groups:
        if not _SLOWNESS_S_KM[0] < (slowness_s_km := group.rf.slowness_s_km) < _SLOWNESS_S_KM[1]:
            reason = f"a slowness of {slowness_s_km:.3f} s/km is not that of teleseismic P"
            raise Rejected("slowness", reason)
    if max(group.rf.end_s for group in groups) < _SHORTEST_S:
        raise Rejected("short record", f"its traces end less than {_SHORTEST_S:g} s after P")
    # Q has no direct wave.
    before, at_p = _peak(groups, -8.0, -1.0), _peak(groups, -0.5, 10.0 if source == "Q" else 2.5)
    if not at_p > 0:
        raise Rejected("no input", "its traces are all zero")
    # Under very slow sediment the direct wave is small, and the first conversion comes late.
    if before > max(_LARGEST_PRECURSOR * at_p, _peak(groups, -0.5, 10.0) / 2):
        reason = f"its response is {before / at_p:.1f} times as large before P as at it"
        raise Rejected("noise", reason)


def _mean(groups: Sequence[GroupResponse], start_s: float, end_s: float) -> Floats:
    traces = np.nan_to_num([group.rf.at(regular_axis(start_s, end_s, 0.1)) for group in groups])
    return np.asarray(np.average(traces, axis=0, weights=[group.n_traces for group in groups]))


def _peak(groups: Sequence[GroupResponse], start_s: float, end_s: float) -> float:
    return float(np.abs(_mean(groups, start_s, end_s)).max())


def _size_of(groups: Sequence[GroupResponse], source: Source) -> float:
    """1, unless imports are so large or small that their scale must be arbitrary."""
    if source not in _PEAKS:
        return 1.0
    least, most, usual = _PEAKS[source]
    peak = _peak(groups, -0.5, 10.0)
    return 1.0 if least < peak < most else peak / usual


def _cover_shares(is_polar: bool) -> dict[CoverName, float]:
    """Away from the poles, the data must insist on ice."""
    ice = 0.3 if is_polar else 0.004
    return {
        "rock": 0.5,
        "sediment": 0.35,
        "two sediments": 0.15,
        "ice": ice,
        "ice on sediment": ice / 3,
    }


def _measures(fit: Fitted) -> tuple[Floats, Floats]:
    """The cover's thickness, the Moho's total depth and Vp/Vs, and then their derivatives."""
    step = 1e-3
    x = fit.x + step * np.vstack([np.zeros(len(fit.x)), np.eye(len(fit.x))])
    cover_km = cover_layers(x, fit.shape.cover)[..., THICKNESS].sum(axis=1)
    moho = interfaces_of(x, fit.shape)[:, 0]
    values = np.column_stack([cover_km, cover_km + moho[:, DEPTH], moho[:, VP_VS]])
    return values[0], (values[1:] - values[0]) / step


def _cover_std_km(search: Search, fits: Sequence[Fitted]) -> float:
    """About the best model's thickness, within each good model and between them."""
    best_km, variances = _measures(fits[0])[0][0], []
    for fit in fits:
        values, slopes = _measures(fit)
        precision = fit.precision(search.misfit.n_independent)
        variances.append(
            slopes[:, 0] @ np.linalg.solve(precision, slopes[:, 0]) + (values[0] - best_km) ** 2
        )
    return float(np.sqrt(special.softmax([search.log_posterior(fit) for fit in fits]) @ variances))


def _surface(search: Search, fit: Fitted, top: float) -> tuple[Floats, float]:
    """The likelihood of every Moho under this model's cover and other interfaces.

    It is scaled to the model's own evidence, and blurred by what the rest leaves uncertain. The
    second value is the log-likelihood, on the same scale, of a Moho that cannot be seen.
    """
    misfit = search.misfit
    precision = fit.precision(misfit.n_independent)
    covariance = np.linalg.inv(precision)
    own = [fit.shape.n_above + DEPTH, fit.shape.n_above + VP_VS]
    _, log_area = np.linalg.slogdet(covariance[np.ix_(own, own)])
    log_peak = search.log_posterior(fit) - top + (fit.x[own] @ fit.x[own] - log_area) / 2

    found = scan(
        misfit, without_moho(fit.x, fit.shape), fit.shape, True, _FINE_KM, _FINE_VP_VS
    ).summed()
    moho, *others = interfaces_of(fit.x[None], fit.shape)[0]
    for other in others:
        found += log_odds_of_other(other, _FINE_KM) - log_odds_of_other(other, moho[DEPTH])
    row, column = (
        np.abs(_FINE_VP_VS - moho[VP_VS]).argmin(),
        np.abs(_FINE_KM - moho[DEPTH]).argmin(),
    )
    at_own = found[max(row - 2, 0) : row + 3, max(column - 3, 0) : column + 4].max()
    # A higher maximum elsewhere belongs to another model, which was fitted more exactly.
    fine = np.exp(np.minimum(found - at_own, 1.0) + log_peak)

    values, slopes = _measures(fit)
    held = slopes[own].T @ np.linalg.inv(precision[np.ix_(own, own)]) @ slopes[own]
    _, moho_std_km, vp_vs_std = np.sqrt(
        np.maximum(np.diag(slopes.T @ covariance @ slopes - held), 0)
    )
    across = smoothing(VP_VS_NODES, _FINE_VP_VS, np.hypot(vp_vs_std, 0.012))
    down = smoothing(MOHO_KM, _FINE_KM + values[0], np.hypot(moho_std_km, 0.35))
    return across @ fine @ down.T, float(log_peak - at_own)
