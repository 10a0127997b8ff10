"""Crustal thickness H and Vp/Vs κ by stacking Moho phases (Zhu & Kanamori 2000).

With qs = √(κ²/Vp² - p²) and qp = √(1/Vp² - p²), Ps arrives at H(qs - qp), PpPs at H(qs + qp) and
the negative PpSs + PsPs at 2H·qs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy import ndimage

from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints, bootstrap_counts, compiled, regular_axis
from rfdb.parameters import BootstrapDraws, Interval, Parameters, Positive, Seed
from rfdb.receiver.picks import MIN_TRACES_FOR_ERRORS
from rfdb.receiver.traces import ReceiverFunction

_MAX_NODES = 4_000_000
FEW_TRACES = 5
_RIVAL_HEIGHT = 0.9
_LOOSE_MOHO_KM = 5.0
_STRAY_FRACTION = 0.025
_SEDIMENT_DELAY_S = 0.22


class HkSettings(Parameters):
    vp_km_s: float = Field(6.3, ge=1, le=9)
    """Mean P velocity of the crust. The errors do not include its uncertainty."""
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
class Maximum:
    thickness_km: float
    vp_vs: float
    amplitude: float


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


def moho_phase_times_s(
    thickness_km: float, vp_km_s: float, vp_vs: float, slowness_s_km: Floats
) -> tuple[Floats, Floats, Floats]:
    """Times of Ps, PpPs and PpSs+PsPs after P."""
    qp = np.sqrt(vp_km_s**-2 - slowness_s_km**2)
    qs = np.sqrt((vp_vs / vp_km_s) ** 2 - slowness_s_km**2)
    return thickness_km * (qs - qp), thickness_km * (qs + qp), 2 * thickness_km * qs


def hk_stack(rfs: Sequence[ReceiverFunction], settings: HkSettings) -> HkResult:
    """Search the grid with radial receiver functions that have no moveout correction."""
    if not rfs or any(rf.moveout_slowness_s_km is not None for rf in rfs):
        raise ValueError("H-κ stacking needs receiver functions, without moveout correction")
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
    weights = np.array(settings.weights, np.float32) / np.float32(sum(settings.weights))
    weights[2] *= -1
    zeros, single_km = np.zeros((3, len(rfs)), np.float32), thickness_km.astype(np.float32)
    for row, ratio in enumerate(vp_vs):
        per_km = np.array(moho_phase_times_s(1 / dt_s, settings.vp_km_s, ratio, slowness_s_km))
        sum_phases(traces, zeros, per_km.astype(np.float32), single_km, weights, amplitudes)
        surface[row] = amplitudes.mean(axis=0)
        draws = counts @ amplitudes
        draw_columns[row] = draws.argmax(axis=1)
        draw_peaks[row] = draws[np.arange(n_draws), draw_columns[row]]

    if not surface.max() > 0:
        raise Rejected("no maximum", "the stack is nowhere positive", "thickness_km")
    best, second = two_maxima(surface, thickness_km, vp_vs)
    thickness_std_km = vp_vs_std = None
    if n_draws > 1:
        rows = draw_peaks.argmax(axis=0)
        columns = draw_columns[rows, np.arange(n_draws)]
        thickness_std_km, vp_vs_std = errors_of(best, thickness_km, vp_vs, rows, columns)

    warnings = doubts_about(best, second, thickness_km, vp_vs)
    if thickness_std_km is not None and thickness_std_km > _LOOSE_MOHO_KM:
        warnings.append(f"poorly constrained: resampled traces give ±{thickness_std_km:.0f} km")
    if len(rfs) < FEW_TRACES:
        warnings.append(f"only {len(rfs)} receiver function{'s' * (len(rfs) > 1)}")
    else:
        times_s = moho_phase_times_s(best.thickness_km, settings.vp_km_s, best.vp_vs, slowness_s_km)
        warnings += _weak_phases(traces, np.array(times_s) / dt_s)
    if n_short := sum(rf.end_s < end_s for rf, end_s in zip(rfs, latest_s, strict=True)):
        warnings.append(
            f"{n_short} of the traces end before the grid's last multiple at "
            f"{latest_s.max():.0f} s, which disfavours thick crust"
        )
    return HkResult(
        thickness_km, vp_vs, surface, best, second, thickness_std_km, vp_vs_std, tuple(warnings)
    )


def _from_zero(rf: ReceiverFunction, dt_s: float, n_samples: int) -> Floats:
    zero = -rf.start_s / dt_s
    if rf.dt_s == dt_s and zero >= 0 and abs(zero - round(zero)) < 1e-4:
        samples = rf.samples[round(zero) :][:n_samples]
        return np.concatenate([samples, np.zeros(n_samples - len(samples))])
    return rf.resampled(0.0, dt_s, n_samples)


@compiled
def sum_phases(
    traces: Floats,
    first_samples: Floats,
    samples_per_km: Floats,
    thickness_km: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """For each trace and thickness, three phases' amplitudes. All must lie within the traces."""
    for i in range(len(traces)):
        trace, sums = traces[i], out[i]
        sums[:] = 0
        for phase in range(3):
            weight, first, rate = weights[phase], first_samples[phase, i], samples_per_km[phase, i]
            for j in range(len(thickness_km)):
                position = first + rate * thickness_km[j]
                k = np.uint32(position)
                before, after = trace[k], trace[k + np.uint32(1)]
                sums[j] += weight * (before + (position - np.float32(k)) * (after - before))


def errors_of(
    best: Maximum, thickness_km: Floats, vp_vs: Floats, rows: Ints, columns: Ints
) -> tuple[float, float]:
    """Standard deviations of the draws' maxima, with that of rounding to the grid."""
    # A draw or two on some far-off maximum would decide the errors, and differ by the seed.
    near = np.abs(thickness_km[columns] - best.thickness_km) < 2 * _LOOSE_MOHO_KM
    if near.mean() >= 1 - _STRAY_FRACTION:
        rows, columns = rows[near], columns[near]

    def spread(axis: Floats, nodes: Ints) -> float:
        return float(np.sqrt(axis[nodes].var(ddof=1) + (axis[1] - axis[0]) ** 2 / 12))

    return spread(thickness_km, columns), spread(vp_vs, rows)


def two_maxima(
    surface: Floats, thickness_km: Floats, vp_vs: Floats
) -> tuple[Maximum, Maximum | None]:
    """The highest point, and the highest summit that a real saddle parts from it."""

    def maximum(node: tuple[int, int]) -> Maximum:
        return Maximum(
            round(float(thickness_km[node[1]]), 6),
            round(float(vp_vs[node[0]]), 6),
            float(surface[node]),
        )

    summits = np.argwhere((surface == ndimage.maximum_filter(surface, size=5)) & (surface > 0))
    best, *others = sorted(((int(i), int(j)) for i, j in summits), key=lambda node: -surface[node])
    for node in others[:50]:
        # The grid cuts one oblique ridge into many small summits.
        regions, _ = ndimage.label(surface >= 0.95 * surface[node], np.ones((3, 3)))
        if regions[node] != regions[best]:
            return maximum(best), maximum(node)
    return maximum(best), None


def _weak_phases(traces: Floats, positions: Floats) -> list[str]:
    """One phase alone fixes a ridge and no point, and may as well be some other arrival."""
    amplitudes = traces[np.arange(len(traces)), np.round(positions).astype(int)]
    clear = (
        np.abs(amplitudes.mean(axis=1)) > 2 * amplitudes.std(axis=1, ddof=1) / len(traces) ** 0.5
    )
    ps, ppps, ppss = clear & (amplitudes.mean(axis=1) * [1, 1, -1] > 0)
    if not ps:
        return ["Ps does not stand out of the noise at the maximum"]
    if not (ppps or ppss):
        return ["no multiple stands out of the noise at the maximum, so Vp/Vs is a guess"]
    return []


def sediment_delay_s(radial_rfs: Sequence[ReceiverFunction]) -> float | None:
    """How late the radial's main pulse is, if late enough to show slow sediments."""
    time_s = np.linspace(-1, 3, 81)
    total = np.nansum([rf.resampled(-1, 0.05, len(time_s)) for rf in radial_rfs], axis=0)
    delay_s = float(time_s[total.argmax()])
    return delay_s if delay_s > _SEDIMENT_DELAY_S else None


def doubts_about(
    best: Maximum,
    second: Maximum | None,
    thickness_km: Floats,
    vp_vs: Floats,
    names: tuple[str, str] = ("thickness_km", "vp_vs"),
) -> list[str]:
    """`names` are the parameters that give the two ranges."""
    doubts = [
        f"the maximum is at the edge of the grid: widen {name}"
        for name, value, axis in (
            (names[0], best.thickness_km, thickness_km),
            (names[1], best.vp_vs, vp_vs),
        )
        # On an oblique ridge that leaves the grid, the highest node may be just inside.
        if min(value - axis[0], axis[-1] - value) < 1.01 * (axis[1] - axis[0])
    ]
    if second is not None and second.amplitude > _RIVAL_HEIGHT * best.amplitude:
        doubts.append(
            f"a second maximum at {second.thickness_km:.1f} km, {second.vp_vs:.2f} is "
            f"{second.amplitude / best.amplitude:.0%} as high"
        )
    return doubts
