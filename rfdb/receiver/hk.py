"""Crustal thickness H and Vp/Vs κ by stacking Moho phases (Zhu & Kanamori 2000).

With qs = √(κ²/Vp² - p²) and qp = √(1/Vp² - p²), Ps arrives at H(qs - qp), PpPs at H(qs + qp) and
the negative PpSs + PsPs at 2H·qs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.errors import Rejected
from rfdb.numerics import Floats, bootstrap_counts, regular_axis
from rfdb.parameters import BootstrapDraws, Interval, Parameters, Positive, Seed
from rfdb.receiver.phase_grid import (
    Maximum,
    errors_of,
    maxima_warnings,
    phase_warnings,
    sum_phases,
    trace_count_warnings,
    two_maxima,
)
from rfdb.receiver.picks import MIN_TRACES_FOR_ERRORS
from rfdb.receiver.traces import ReceiverFunction, check_without_moveout

_SIGNS = np.array([1, 1, -1], np.float32)
_MAX_NODES = 4_000_000
_LOOSE_MOHO_KM = 5.0
_SEDIMENT_DELAY_S, _SEDIMENT_SHARE, _EARLIEST_PS_S = 0.22, 0.75, 2.2
_VP_STD_KM_S = 0.16
# At fixed times of Ps and its multiples, depth grows as Vp to the power 1 / (1 - p²Vp²).
_DEPTH_PER_VP = 1.17


class HkSettings(Parameters):
    """The settings of `hk_stack`: crustal Vp, the grid, the phase weights and the bootstrap."""

    vp_km_s: float = Field(6.3, ge=1, le=9)
    """Mean P velocity of the crust."""
    vp_std_km_s: float = Field(_VP_STD_KM_S, ge=0, le=2)
    """Its standard error. Only the total error of the thickness includes it."""
    thickness_km: Interval = (20.0, 80.0)
    """Range of crustal thickness."""
    thickness_step_km: Positive = 0.1
    """Grid step of thickness."""
    vp_vs: Interval = (1.6, 2.0)
    """Range of Vp/Vs."""
    vp_vs_step: Positive = 0.005
    """Grid step of Vp/Vs."""
    weights: tuple[float, float, float] = (0.7, 0.2, 0.1)
    """Weights of Ps, PpPs and PpSs+PsPs; the last phase's negative sign is built in."""
    bootstrap_draws: BootstrapDraws = 200
    """Resamplings of the traces for the errors; 0 for none."""
    seed: Seed = 0
    """Seed of the resampling."""

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if self.thickness_km[0] <= 0 or self.thickness_km[1] > 1000 or self.vp_vs[0] <= 1:
            raise ValueError("thickness_km must lie between 0 and 1000, and vp_vs above 1")
        if min(self.weights) < 0 or not any(self.weights):
            raise ValueError("weights must not be negative, nor all zero")
        n_thicknesses = (self.thickness_km[1] - self.thickness_km[0]) / self.thickness_step_km
        n_ratios = (self.vp_vs[1] - self.vp_vs[0]) / self.vp_vs_step
        if min(n_thicknesses, n_ratios) < 2 or n_thicknesses * n_ratios > _MAX_NODES:
            raise ValueError(
                f"the grid needs 3 nodes each way, and {_MAX_NODES:,} at most; change the steps"
            )
        return self


@dataclass(frozen=True)
class HkResult:
    thickness_km: Floats
    vp_vs: Floats
    surface: Floats
    """The mean weighted amplitude: (vp_vs, thickness)."""
    best: Maximum
    second: Maximum | None
    thickness_std_km: float | None
    vp_vs_std: float | None
    warnings: tuple[str, ...]
    thickness_total_std_km: float | None = None
    """With the error of Vp."""


def moho_phase_times_s(
    thickness_km: float, vp_km_s: float, vp_vs: float, slowness_s_km: Floats
) -> tuple[Floats, Floats, Floats]:
    """Times of Ps, PpPs and PpSs+PsPs after P."""
    qp = np.sqrt(vp_km_s**-2 - slowness_s_km**2)
    qs = np.sqrt((vp_vs / vp_km_s) ** 2 - slowness_s_km**2)
    return thickness_km * (qs - qp), thickness_km * (qs + qp), 2 * thickness_km * qs


def hk_stack(rfs: Sequence[ReceiverFunction], settings: HkSettings) -> HkResult:
    """Estimate crustal thickness H and Vp/Vs κ by H-κ stacking (Zhu & Kanamori 2000).

    At each node of the grid, the amplitudes at the predicted times of Ps, PpPs and PpSs+PsPs are
    weighted, summed, and averaged over the traces. Errors come from a bootstrap of the traces.

    Args:
        rfs: One station's radial P receiver functions, without moveout correction.
        settings: The crustal Vp, the grid, the weights and the bootstrap.

    Returns:
        The result. `best` is the highest maximum, with its `thickness_km`, `vp_vs` and `amplitude`,
        and `second` is the next separate maximum or None. `thickness_std_km` and `vp_vs_std` are
        the standard errors, or None if there are too few traces or draws. `thickness_total_std_km`
        also includes the error of Vp. `surface` is the stack as (Vp/Vs, thickness), on the axes
        `vp_vs` and `thickness_km`. `warnings` lists any problems.

    Raises:
        Rejected: If P cannot cross the crust at some trace's slowness, or the stack is nowhere
            positive.
        ValueError: If there are no traces, or a trace has a moveout correction.
    """
    check_without_moveout(rfs, "H-κ stacking")
    slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
    if slowness_s_km.max() * settings.vp_km_s >= 1:
        reason = f"P cannot cross the crust at a slowness of {slowness_s_km.max():.3f} s/km"
        raise Rejected("slowness", reason, "vp_km_s")
    thickness_km = regular_axis(*settings.thickness_km, settings.thickness_step_km)
    vp_vs = regular_axis(*settings.vp_vs, settings.vp_vs_step)
    latest_s = moho_phase_times_s(thickness_km[-1], settings.vp_km_s, vp_vs[-1], slowness_s_km)[2]
    dt_s = min(0.05, *(rf.dt_s for rf in rfs))
    n_samples = int(latest_s.max() / dt_s) + 3
    traces = np.nan_to_num(np.array([_from_zero(rf, dt_s, n_samples) for rf in rfs], np.float32))

    n_draws = settings.bootstrap_draws if len(rfs) >= MIN_TRACES_FOR_ERRORS else 0
    counts = bootstrap_counts(len(rfs), n_draws, settings.seed)
    surface = np.empty((len(vp_vs), len(thickness_km)), np.float32)
    draw_peaks = np.empty((len(vp_vs), n_draws), np.float32)
    draw_columns = np.empty((len(vp_vs), n_draws), int)
    amplitudes = np.empty((len(rfs), len(thickness_km)), np.float32)
    weights = _SIGNS * np.array(settings.weights, np.float32) / np.float32(sum(settings.weights))
    zeros, single_km = np.zeros((3, len(rfs)), np.float32), thickness_km.astype(np.float32)
    draws = np.empty((n_draws, len(thickness_km)), np.float32)
    for row, ratio in enumerate(vp_vs):
        per_km = np.array(moho_phase_times_s(1 / dt_s, settings.vp_km_s, ratio, slowness_s_km))
        sum_phases(traces, zeros, per_km.astype(np.float32), single_km, weights, amplitudes)
        surface[row] = amplitudes.mean(axis=0)
        np.matmul(counts, amplitudes, out=draws)
        draw_columns[row] = draws.argmax(axis=1)
        draw_peaks[row] = draws[np.arange(n_draws), draw_columns[row]]

    if not surface.max() > 0:
        raise Rejected("no maximum", "the stack is nowhere positive", "thickness_km")
    best, second = two_maxima(surface, thickness_km, vp_vs)
    thickness_std_km = vp_vs_std = total_std_km = None
    if n_draws > 1:
        rows = draw_peaks.argmax(axis=0)
        columns = draw_columns[rows, np.arange(n_draws)]
        thickness_std_km, vp_vs_std = errors_of(best, thickness_km, vp_vs, rows, columns)
        from_vp_km = _DEPTH_PER_VP * best.thickness_km * settings.vp_std_km_s / settings.vp_km_s
        total_std_km = float(np.hypot(thickness_std_km, from_vp_km))

    warnings = maxima_warnings(best, second, thickness_km, vp_vs)
    if thickness_std_km is not None and thickness_std_km > _LOOSE_MOHO_KM:
        warnings.append(f"poorly constrained: resampled traces give ±{thickness_std_km:.0f} km")
    times_s = moho_phase_times_s(best.thickness_km, settings.vp_km_s, best.vp_vs, slowness_s_km)
    at_best = traces[np.arange(len(rfs)), np.round(np.array(times_s) / dt_s).astype(int)]
    warnings += trace_count_warnings(len(rfs)) + phase_warnings(_SIGNS[:, None] * at_best, "Ps")
    if n_short := sum(rf.end_s < end_s for rf, end_s in zip(rfs, latest_s, strict=True)):
        warnings.append(
            f"{n_short} of the traces end before the grid's last multiple at "
            f"{latest_s.max():.0f} s, which disfavours thick crust"
        )
    return HkResult(
        thickness_km,
        vp_vs,
        surface,
        best,
        second,
        thickness_std_km,
        vp_vs_std,
        tuple(warnings),
        total_std_km,
    )


def _from_zero(rf: ReceiverFunction, dt_s: float, n_samples: int) -> Floats:
    zero = -rf.start_s / dt_s
    if rf.dt_s == dt_s and zero >= 0 and abs(zero - round(zero)) < 1e-4:
        samples = rf.samples[round(zero) :][:n_samples]
        return np.concatenate([samples, np.zeros(n_samples - len(samples))])
    return rf.resampled(0.0, dt_s, n_samples)


def sediment_delay_s(radial_rfs: Sequence[ReceiverFunction]) -> float | None:
    """How late the radial's main pulse is, if late enough to show slow sediments."""
    time_s = np.linspace(-1, 3, 81)
    total = np.nansum([rf.resampled(-1, 0.05, len(time_s)) for rf in radial_rfs], axis=0)
    delay_s = float(time_s[total.argmax()])
    return delay_s if delay_s > _SEDIMENT_DELAY_S else None


def _sediment_delay_on_q_s(q_rfs: Sequence[ReceiverFunction]) -> float | None:
    """The same for Q, which has no direct pulse. Its early peak must also rival the later ones."""
    time_s = np.linspace(-1, 10, 221)
    total = np.nansum([rf.resampled(-1, 0.05, len(time_s)) for rf in q_rfs], axis=0)
    early = int(total[time_s < _EARLIEST_PS_S].argmax())
    is_strong = total[early] > _SEDIMENT_SHARE * total.max()
    return float(time_s[early]) if is_strong and time_s[early] > _SEDIMENT_DELAY_S else None
