"""A sensor's azimuth from the particle motion of P waves, and the epochs between its changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.earth.axes import turn_deg
from rfdb.errors import Rejected
from rfdb.numerics import Floats
from rfdb.parameters import Interval, OneOrMore, Parameters
from rfdb.receiver.preprocessing import Component, bandpass, detrend, to_zrt

# Beyond this a record is an outlier, and counts against an epoch no more than one at this angle.
_OUTLIER_DEG = 25.0
# In outliers: what a further epoch must explain, and what a change of handedness must.
_EPOCH_COST, _MIRROR_COST = 2.2, 1.9
_LEAST_SCATTER_DEG, _CLEAR_PREFERENCE_DEG = 4.0, 12.0
_CANDIDATES_DEG = np.arange(0.0, 360.0, 2.0)
_LEAST_NOISE_S = 20.0
AGREES = "agrees"


class OrientationSettings(Parameters):
    """Times are in seconds after the predicted P."""

    bands_hz: OneOrMore[Interval] = ((0.03, 0.1), (0.1, 0.5))
    """Pass bands, tried in turn. Long periods are scattered least."""
    signal_window_s: Interval = (-3.0, 12.0)
    """Where the motion is measured."""
    noise_window_s: Interval = (-70.0, -15.0)
    """Where noise is measured, as far as the record reaches. It must hold the last 20 s."""
    min_snr: float = Field(2.5, ge=0)
    """Least root mean square of signal over noise, on the vertical and on the radial."""
    min_correlation: float = Field(0.7, ge=0, lt=1)
    """Least correlation of the radial with the vertical."""
    min_events: int = Field(3, ge=2)
    """An epoch needs this many records that agree."""
    tolerance_deg: float = Field(10.0, ge=0, le=90)
    """Metadata this near the estimate, or within two standard errors, count as right."""

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        if not -1800 < self.noise_window_s[0] < self.noise_window_s[1] <= self.signal_window_s[0]:
            raise ValueError("noise_window_s must end before signal_window_s starts")
        if not self.signal_window_s[0] + 1 <= self.signal_window_s[1] <= 600:
            raise ValueError("signal_window_s must span a second, and end within 600 s")
        if not all(0.001 <= low < high <= 10 for low, high in self.bands_hz):
            raise ValueError("bands_hz must lie between 0.001 and 10")
        return self

    @property
    def required_s(self) -> tuple[float, float]:
        noise_start_s = max(self.noise_window_s[0], self.noise_window_s[1] - _LEAST_NOISE_S)
        return noise_start_s, self.signal_window_s[1] + 10


@dataclass(frozen=True)
class Motion:
    angle_deg: float
    """Of the horizontal motion that goes with upward motion, from channel 1 towards channel 2."""
    correlation: float
    snr: float


def p_motion(components: Sequence[Component], settings: OrientationSettings) -> Motion:
    """From the vertical and two horizontals, whose azimuths are ignored. Time zero is P.

    P moves the ground up and away from the source together. Correlating each horizontal with the
    vertical gives that direction with its sign, and noise on the horizontals does not bias it.
    """
    vertical, first, second = components
    frame = [vertical, replace(first, azimuth_deg=0.0), replace(second, azimuth_deg=90.0)]
    dt_s = 0.125 / max(high for _, high in settings.bands_hz)
    start, channels = to_zrt(frame, 180.0, dt_s)
    time_s = (start + np.arange(channels.shape[1])) * dt_s
    noise, signal = (
        (time_s >= begin) & (time_s <= end)
        for begin, end in (settings.noise_window_s, settings.signal_window_s)
    )
    found = []
    for band_hz in settings.bands_hz:
        up, *horizontals = bandpass(detrend(channels), dt_s, *band_hz)
        angle = np.arctan2(*(row[signal] @ up[signal] for row in reversed(horizontals)))
        radial = np.cos(angle) * horizontals[0] + np.sin(angle) * horizontals[1]
        sizes = [np.linalg.norm(row[signal]) for row in (up, radial)]
        snr = min(np.sqrt(np.mean(r[signal] ** 2) / np.mean(r[noise] ** 2)) for r in (up, radial))
        correlation = up[signal] @ radial[signal] / (sizes[0] * sizes[1])
        found.append(Motion(float(np.degrees(angle) % 360), float(correlation), float(snr)))
        if snr >= settings.min_snr and correlation >= settings.min_correlation:
            return found[-1]
    best = max(found, key=lambda motion: motion.snr)
    if not best.snr >= settings.min_snr:
        raise Rejected("noise", f"signal-to-noise ratio {best.snr:.1f} is too low", "min_snr")
    reason = f"the radial correlates with the vertical at only {best.correlation:.2f}"
    raise Rejected("polarisation", reason, "min_correlation")


@dataclass(frozen=True)
class Epoch:
    first: int
    last: int
    """The indices of the first and last records that surely belong to it."""
    azimuth_deg: float
    """Of channel 1."""
    handedness: int
    """1 if channel 2 is 90° clockwise of channel 1, and −1 if it is anticlockwise."""
    std_deg: float
    n_events: int
    n_outliers: int
    handedness_is_known: bool
    """False if the earthquakes lie on one line through the station, so that either fits."""


def find_epochs(
    back_azimuth_deg: Floats, motion_deg: Floats, handedness: int = 1, min_events: int = 3
) -> list[Epoch]:
    """Divide records, given in order of time, into runs with one orientation each.

    It is the cheapest path through (handedness, azimuth), where a record costs its squared misfit
    up to a cap, and each change has a price. `handedness` is what is believed beforehand.
    """
    hands = np.array([handedness, -handedness])
    estimates_deg = back_azimuth_deg + 180 - hands[:, None] * motion_deg
    misfit = turn_deg(estimates_deg.T[:, :, None] - _CANDIDATES_DEG) / _OUTLIER_DEG
    costs = np.minimum(misfit**2, 1).reshape(len(motion_deg), -1)
    entry = np.repeat([0, _MIRROR_COST], len(_CANDIDATES_DEG))

    total, starts = entry + costs[0], np.zeros(costs.shape[1], int)
    best_start = [0]
    for i in range(1, len(costs)):
        changed = total.min() + _EPOCH_COST + entry
        starts = np.where(changed < total, i, starts)
        total = np.minimum(total, changed) + costs[i]
        best_start.append(int(starts[total.argmin()]))

    epochs, end = [], len(costs)
    while end:
        start = best_start[end - 1]
        own = costs[start:end].sum(axis=0)
        hand, candidate = divmod(int((own + entry).argmin()), len(_CANDIDATES_DEG))
        by_hand = own.reshape(2, -1).min(axis=1)
        azimuth_deg = _CANDIDATES_DEG[candidate]
        for _ in range(2):
            offsets_deg = turn_deg(estimates_deg[hand, start:end] - azimuth_deg)
            (agree,) = np.nonzero(np.abs(offsets_deg) < _OUTLIER_DEG)
            mean_deg, std_deg = _mean_over_sectors(
                offsets_deg[agree], back_azimuth_deg[start + agree]
            )
            azimuth_deg += mean_deg
        if len(agree) >= min_events and 2 * len(agree) > end - start:
            first, last = int(start + agree[0]), int(start + agree[-1])
            epochs.append(
                Epoch(
                    first,
                    last,
                    float(azimuth_deg % 360),
                    int(hands[hand]),
                    std_deg,
                    len(agree),
                    last + 1 - first - len(agree),
                    bool(by_hand[1 - hand] - by_hand[hand] > 0.5),
                )
            )
        end = start
    # Among many random directions, a few in a row will agree.
    if 2 * sum(epoch.n_events for epoch in epochs) <= len(costs):
        return []
    return _without_doubtful_ends(epochs[::-1], back_azimuth_deg, motion_deg)


def _without_doubtful_ends(
    epochs: list[Epoch], back_azimuth_deg: Floats, motion_deg: Floats
) -> list[Epoch]:
    """A record that fits the epochs on both sides of a change does not date it."""

    def misfit_deg(epoch: Epoch) -> Floats:
        return np.abs(
            turn_deg(back_azimuth_deg + 180 - epoch.handedness * motion_deg - epoch.azimuth_deg)
        )

    for i in range(len(epochs) - 1):
        before, after = epochs[i : i + 2]
        preference_deg = misfit_deg(after) - misfit_deg(before)
        last, first = before.last, after.first
        while last > before.first and preference_deg[last] < _CLEAR_PREFERENCE_DEG:
            last -= 1
        while first < after.last and preference_deg[first] > -_CLEAR_PREFERENCE_DEG:
            first += 1
        epochs[i : i + 2] = replace(before, last=last), replace(after, first=first)
    return epochs


def _mean_over_sectors(offsets_deg: Floats, back_azimuth_deg: Floats) -> tuple[float, float]:
    """A mean and its error. Waves from one direction share a bias, so sectors count alike."""
    _, sector, counts = np.unique(back_azimuth_deg // 30, return_inverse=True, return_counts=True)
    weights = 1 / (counts[sector] + 1)
    mean_deg = np.average(offsets_deg, weights=weights)
    scatter_deg = np.sqrt(np.average((offsets_deg - mean_deg) ** 2, weights=weights))
    return float(mean_deg), float(max(scatter_deg, _LEAST_SCATTER_DEG) / np.sqrt(weights.sum()))


def compare_with_metadata(
    epoch: Epoch, described_deg: tuple[float | None, float | None], tolerance_deg: float
) -> str:
    """What an epoch says of the azimuths that metadata give its two channels."""
    if described_deg[0] is None or described_deg[1] is None:
        return "no metadata"
    reach_deg = max(tolerance_deg, 2 * epoch.std_deg)
    found_deg = np.array([epoch.azimuth_deg, epoch.azimuth_deg + 90 * epoch.handedness])
    turns_deg = turn_deg(found_deg - np.array(described_deg))
    same, opposite = np.abs(turns_deg) <= reach_deg, np.abs(turns_deg) >= 180 - reach_deg
    if same.all():
        return AGREES
    if opposite.all():
        return "turned by 180°, or the vertical is reversed"
    if epoch.handedness == handedness_of(described_deg):
        return f"turned by {turns_deg[0]:+.0f}°"
    if opposite.any():
        return f"channel {opposite.argmax() + 1} is reversed"
    if (np.abs(turn_deg(found_deg[::-1] - np.array(described_deg))) <= reach_deg).all():
        return "the channels are swapped"
    return "turned, and one channel is reversed"


def handedness_of(described_deg: tuple[float | None, float | None]) -> int:
    """Clockwise, unless metadata say otherwise."""
    first_deg, second_deg = described_deg
    if first_deg is None or second_deg is None:
        return 1
    return -1 if turn_deg(second_deg - first_deg) < -1 else 1
