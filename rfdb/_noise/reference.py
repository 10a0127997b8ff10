"""An array's own dispersion curve, which tells each pair's phase its whole number of cycles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rfdb._noise.ridges import FASTEST_KM_S, SLOWEST_KM_S, STEPS_AN_OCTAVE, Guide, Ridge
from rfdb._scipy import ndimage
from rfdb.numerics import STD_PER_MAD, Bools, Floats

_VELOCITY_STEP = 0.005
_VELOCITIES_KM_S = np.exp(np.arange(np.log(SLOWEST_KM_S), np.log(FASTEST_KM_S), _VELOCITY_STEP))
# So many neighbouring periods pass nearly the same frequencies, and count as one measurement.
_ALIKE_PERIODS = 8
_SPREADS = np.geomspace(0.01, 0.25, 15)
_SURE = 0.95
_FEWEST_FOR_BENDS = 5
# The chance of a jump to any other velocity, so that a few bad periods do not spoil the rest.
_RESTART = 1e-9


@dataclass(frozen=True)
class Reference:
    """Arrays by period, with NaN where nothing is known."""

    period_s: Floats
    phase_km_s: Floats
    guide: Guide
    spread: Floats
    """How far a pair's phase velocity usually is from it, as a share."""


@dataclass(frozen=True)
class Sample:
    """Several pairs' ridges, as arrays by pair and period."""

    period_s: Floats
    distance_km: Floats
    phase_rad: Floats
    """Wavenumber times distance, but for whole cycles."""
    group_km_s: Floats
    finer_time_s: Floats
    asymmetry: Floats
    is_good: Bools

    @classmethod
    def of(cls, ridges: Sequence[Ridge], min_snr: float) -> Self:
        distance_km = np.array([[ridge.distance_km] for ridge in ridges])
        time_s = np.array([ridge.group_time_s for ridge in ridges])
        is_good = np.array([ridge.is_clear & (ridge.snr >= min_snr) for ridge in ridges])
        period_s = ridges[0].period_s
        phase_rad = np.array([ridge.delay_rad for ridge in ridges]) + np.pi / 4
        finer_s = np.array([ridge.finer_time_s for ridge in ridges])
        is_good &= time_s > period_s
        asymmetry = np.array([ridge.asymmetry for ridge in ridges])
        return cls(
            period_s, distance_km, phase_rad, distance_km / time_s, finer_s, asymmetry, is_good
        )

    @property
    def usual_group_km_s(self) -> Floats:
        """The median, where a fair share of the pairs has one."""
        counts = self.is_good.sum(axis=0)
        known = counts >= max(min(3, counts.max() / 2), 1)
        usual = np.full(len(counts), np.nan)
        usual[known] = np.nanmedian(np.where(self.is_good, self.group_km_s, np.nan)[:, known], 0)
        return usual

    @property
    def shape(self) -> Floats:
        """From the pairs' slopes, which do not jump where other pairs take over.

        A bend is kept as far as the pairs agree on it. One pair's ripples come from a second wave.
        """
        slopes = np.diff(np.log(self.finer_time_s), axis=1)
        is_known = self.is_good[:, 1:] & self.is_good[:, :-1]
        slope, variance = np.zeros(slopes.shape[1]), np.ones(slopes.shape[1])
        for i in np.flatnonzero(is_known.any(axis=0)):
            own = slopes[is_known[:, i], i]
            slope[i] = np.median(own)
            if len(own) >= _FEWEST_FOR_BENDS:
                variance[i] = (
                    1.6 * (STD_PER_MAD * np.median(np.abs(own - slope[i]))) ** 2 / len(own)
                )
        smooth = ndimage.gaussian_filter1d(slope, 5.0)
        power = ndimage.gaussian_filter1d((slope - smooth) ** 2, 5.0) + 1e-12
        share = np.clip(1 - 4 * variance / power, 0, 1)
        return np.asarray(np.exp(np.cumsum([0, *(smooth + share * (slope - smooth))])))


def derive_curve(sample: Sample, wave: str, shift_rad: float = 0.0) -> tuple[Floats, float]:
    """The phase velocities that suit all pairs, or NaN, and the log of the evidence for them.

    It is a hidden Markov chain over periods. Pairs of different lengths agree on one branch only,
    and the group velocity gives the slope of the curve, also where the pairs no longer agree.
    `shift_rad` is taken off each delay first.
    """
    group_km_s, curve = sample.usual_group_km_s, np.full(len(sample.period_s), np.nan)
    evidence = 0.0
    for run in _runs(np.isfinite(group_km_s)):
        filled = np.interp(run, run[np.isfinite(group_km_s[run])], _finite(group_km_s[run]))
        logs = np.array(
            [
                _log_likelihood(sample, i, shift_rad) + _log_prior(sample.period_s[i], speed, wave)
                for i, speed in zip(run, filled, strict=True)
            ]
        )
        posterior, own_evidence = _chain(logs, filled)
        evidence += own_evidence
        for i, own in zip(run, posterior, strict=True):
            off = np.log(_VELOCITIES_KM_S / _VELOCITIES_KM_S[own.argmax()])
            near = np.abs(off) < 0.05
            if own[near].sum() > _SURE:
                curve[i] = np.average(_VELOCITIES_KM_S[near], weights=own[near])
    return curve, evidence


def with_spread(sample: Sample, phase_km_s: Floats) -> Reference:
    """The spread is the largest that the pairs' phases allow. Few pairs cannot make it small."""
    predicted_rad = 2 * np.pi * sample.distance_km / (sample.period_s * phase_km_s)
    is_used = sample.is_good & np.isfinite(predicted_rad)
    off_rad = np.angle(np.exp(1j * np.nan_to_num(sample.phase_rad - predicted_rad)))
    logs = []
    for spread in _SPREADS:
        std_rad = np.hypot(spread * np.nan_to_num(predicted_rad), 0.2)
        cycles = 2 * np.pi * np.arange(-2, 3)[:, None, None]
        normal = np.exp(-0.5 * ((off_rad + cycles) / std_rad) ** 2).sum(axis=0) / std_rad
        ratio = np.where(std_rad < 4, np.sqrt(2 * np.pi) * normal, 1)
        logs.append(np.sum(np.log(0.1 + 0.9 * ratio), axis=0, where=is_used))
    smooth = 2 * ndimage.gaussian_filter1d(np.array(logs), _ALIKE_PERIODS / 2, axis=1)
    is_allowed = smooth >= smooth.max(axis=0) - 2
    spread = np.max(np.where(is_allowed, _SPREADS[:, None], 0), axis=0)
    least = 0.02 + 0.04 / np.sqrt(max(is_used.any(axis=1).sum(), 1))
    guide = Guide(sample.usual_group_km_s, sample.shape)
    return Reference(sample.period_s, phase_km_s, guide, np.maximum(spread, least))


def _finite(values: Floats) -> Floats:
    return np.asarray(values[np.isfinite(values)])


def _runs(is_known: Bools) -> list[np.ndarray]:
    """The indices of each stretch of known periods, with its short gaps."""
    known = np.flatnonzero(is_known)
    groups = np.split(known, np.flatnonzero(np.diff(known) > _ALIKE_PERIODS) + 1)
    return [np.arange(own[0], own[-1] + 1) for own in groups if len(own) >= _ALIKE_PERIODS]


def _log_likelihood(sample: Sample, index: int, shift_rad: float) -> Floats:
    """Of each trial velocity. A pair's phase scatters more the more wavelengths it spans."""
    good = sample.is_good[:, index]
    period_s, distance_km = sample.period_s[index], sample.distance_km[good]
    predicted_rad = (2 * np.pi * distance_km / period_s / _VELOCITIES_KM_S).astype(np.float32)
    # The scatter must not depend on the trial, or fast trials would be favoured.
    scale_rad = 2 * np.pi * distance_km / period_s / sample.group_km_s[good, index, None]
    sharpness = np.exp(-0.2 - 0.02 * scale_rad).astype(np.float32)
    observed_rad = (sample.phase_rad[good, index, None] - shift_rad) % (2 * np.pi)
    cosine = np.cos(observed_rad.astype(np.float32) - predicted_rad)
    wrapped_cauchy = (1 - sharpness**2) / (1 + sharpness**2 - 2 * sharpness * cosine)
    return np.asarray(np.log(wrapped_cauchy).sum(axis=0, dtype=float) / _ALIKE_PERIODS)


def log_prior_of_ratio(phase_over_group: Floats, period_s: Floats | float) -> Floats:
    """Phase velocity exceeds group velocity, by much only in the sediments that short waves see."""
    excess, usual = np.log(phase_over_group), np.interp(period_s, [8, 20], [0.5, 0.3])
    too_slow, too_fast = np.minimum(excess + 0.02, 0) / 0.03, np.maximum(excess - usual, 0) / 0.15
    return np.asarray(-0.5 * (too_slow**2 + too_fast**2))


def _log_prior(period_s: float, group_km_s: float, wave: str) -> Floats:
    # No part of the Earth is faster than this, not even old ocean floor or a craton.
    fastest_km_s = np.interp(period_s, [5, 20, 100, 250], [3.7, 4.1, 4.35, 5.2])
    fastest_km_s *= 1.13 if wave == "love" else 1
    too_fast = np.maximum(_VELOCITIES_KM_S / fastest_km_s - 1, 0) / 0.015
    of_ratio = log_prior_of_ratio(_VELOCITIES_KM_S / group_km_s, period_s)
    return np.asarray((of_ratio - 0.5 * too_fast**2) / STEPS_AN_OCTAVE)


def _chain(logs: Floats, group_km_s: Floats) -> tuple[Floats, float]:
    """The posterior by period and trial velocity, and the log of the evidence."""
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    nodes = np.arange(len(_VELOCITIES_KM_S))

    def passed_on(order: range) -> tuple[Floats, float]:
        messages, total = np.ones_like(weights), 0.0
        for i in order:
            belief = messages[i] * weights[i] + 1e-300
            total += np.log(belief.sum())
            if i + order.step in order:
                # d ln c / d ln T = c/U - 1, here at the velocities where the step ends.
                slope = _VELOCITIES_KM_S / np.mean(group_km_s[[i, i + order.step]]) - 1
                moves = order.step * np.minimum(slope, 4) * np.log(2) / STEPS_AN_OCTAVE
                moved = np.interp(
                    nodes - moves / _VELOCITY_STEP, nodes, belief / belief.sum(), 0, 0
                )
                messages[i + order.step] = ndimage.gaussian_filter1d(moved, 0.8) + _RESTART
        return messages, total

    # From long periods down, where neighbouring branches converge.
    downwards, total = passed_on(range(len(logs) - 1, -1, -1))
    posterior = downwards * weights * passed_on(range(len(logs)))[0] + 1e-300
    return posterior / posterior.sum(axis=1, keepdims=True), total + logs.max(axis=1).sum()
