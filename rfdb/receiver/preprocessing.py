"""From three sensor channels to filtered Z, R and T on one time grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rfdb._scipy import fft
from rfdb.errors import Rejected
from rfdb.numerics import Floats, compiled
from rfdb.receiver.traces import Trace, _extremes

# Two horizontals 45° apart span this volume; anything flatter is a metadata error.
_MIN_AXES_VOLUME = 0.7
_MAX_TRANSVERSE_SHARE = 0.1
# In cycles a sample. Up to here, a recursion differs from the exact high-pass by less than 1e-7.
_MAX_RECURSIVE_CORNER = 0.005


@dataclass(frozen=True)
class Component:
    """One channel of a three-component record, with its orientation.

    Attributes:
        name: The name of the channel in messages, such as "BHZ".
        trace: The samples, with the onset of the phase as time zero. The three channels of a record
            must have the same amplitude unit.
        azimuth_deg: The azimuth of positive motion, in degrees clockwise from north.
        dip_deg: The dip of positive motion, in degrees down from the horizontal. Up is -90.
    """

    name: str
    trace: Trace
    azimuth_deg: float
    dip_deg: float


def to_zrt(
    components: Sequence[Component], back_azimuth_deg: float, dt_s: float
) -> tuple[int, Floats]:
    """Z (up), R (away from the source) and T (R turned clockwise) over the channels' common span.

    Samples lie at whole multiples of `dt_s`; the first one's multiple is returned with them. Two
    channels must lie in the plane of Z and R, and then T is zero.
    """
    axes = np.array([_axis(component, back_azimuth_deg) for component in components])
    if len(components) == 2:
        if np.abs(axes[:, 2]).max() > _MAX_TRANSVERSE_SHARE:
            reason = f"{components[1].name} is at {components[1].azimuth_deg:g}°, which is not"
            radial_deg = (back_azimuth_deg + 180) % 360
            raise Rejected("orientation", f"{reason} the radial direction, {radial_deg:.0f}°")
        axes = np.vstack([axes, [0.0, 0.0, 1.0]])
    volume, inverse = _volume_and_inverse(axes)
    if abs(volume) < _MIN_AXES_VOLUME:
        angles = ", ".join(f"{c.name} {c.azimuth_deg:g}°/{c.dip_deg:g}°" for c in components)
        raise Rejected(
            "orientation",
            f"the channels are far from perpendicular (azimuth/dip: {angles}); "
            "ingest corrected StationXML",
        )
    for component in components:
        lowest, highest = _extremes(np.ascontiguousarray(component.trace.samples, float))
        if not math.isfinite(highest - lowest):
            raise Rejected("bad samples", f"{component.name} holds NaN or infinite samples")
        if highest == lowest:
            raise Rejected("bad samples", f"{component.name} is dead: its samples are all equal")

    first = math.ceil(max(c.trace.start_s for c in components) / dt_s - 1e-4)
    last = math.floor(min(c.trace.end_s for c in components) / dt_s + 1e-4)
    channels = np.array(
        [c.trace.resampled(first * dt_s, dt_s, last - first + 1) for c in components]
    )
    return first, inverse[:, : len(components)] @ channels


def _axis(component: Component, back_azimuth_deg: float) -> tuple[float, float, float]:
    """The channel's direction in Z, R and T."""
    azimuth = math.radians(component.azimuth_deg - back_azimuth_deg - 180)
    dip = math.radians(component.dip_deg)
    return -math.sin(dip), math.cos(dip) * math.cos(azimuth), math.cos(dip) * math.sin(azimuth)


@compiled
def _volume_and_inverse(axes: Floats) -> tuple[float, Floats]:
    """The determinant and the inverse of a 3 × 3 matrix, from its cofactors."""
    adjugate = np.empty((3, 3))
    for i in range(3):
        one, other = axes[(i + 1) % 3], axes[(i + 2) % 3]
        for j in range(3):
            first, second = (j + 1) % 3, (j + 2) % 3
            adjugate[j, i] = one[first] * other[second] - one[second] * other[first]
    volume = (axes[0] * adjugate[:, 0]).sum()
    return volume, adjugate / volume


def detrend(traces: Floats) -> Floats:
    """Each row without its mean and linear trend."""
    return _detrended(np.ascontiguousarray(traces, float))


@compiled
def _detrended(traces: Floats) -> Floats:
    n_samples, result = traces.shape[1], np.empty_like(traces)
    middle = (n_samples - 1) / 2
    for row in range(len(traces)):
        trace, out = traces[row], result[row]
        total = moment = 0.0
        for i in range(n_samples):
            total += trace[i]
            moment += (i - middle) * trace[i]
        mean, slope = total / n_samples, 12 * moment / (n_samples * (n_samples**2 - 1.0))
        for i in range(n_samples):
            out[i] = trace[i] - mean - slope * (i - middle)
    return result


def bandpass(traces: Floats, dt_s: float, highpass_hz: float, lowpass_hz: float | None) -> Floats:
    """Each row through two-pole Butterworth filters, forwards and backwards: no phase shift."""
    n_samples = traces.shape[1]
    if lowpass_hz is None and 0 < highpass_hz * dt_s <= _MAX_RECURSIVE_CORNER:
        return _highpassed(np.ascontiguousarray(traces, float), highpass_hz * dt_s)
    # Mirroring keeps the ends free of a step without tapering away the noise window.
    spectra = fft.dct(traces, type=2)
    frequency_hz = np.arange(n_samples) / (2 * n_samples * dt_s)
    if highpass_hz > 0:
        spectra *= frequency_hz**4 / (frequency_hz**4 + highpass_hz**4)
    if lowpass_hz is not None:
        spectra /= 1 + (frequency_hz / lowpass_hz) ** 4
    return np.asarray(fft.idct(spectra, type=2))


@compiled
def _highpassed(traces: Floats, corner_per_sample: float) -> Floats:
    """The high-pass of `bandpass`, without transforms, which are slow for most lengths.

    It takes away the low-pass, whose response is the real part of one complex exponential on
    each side of time zero. The trace is taken to go on as its mirror image at both ends.
    """
    n_samples, rate = traces.shape[1], np.sqrt(2) * np.pi * corner_per_sample
    pole, weight = np.exp(rate * (-1 + 1j)), rate * (1 - 1j) / 2
    powers = np.empty(n_samples + 1, np.complex128)
    powers[0] = 1
    for i in range(n_samples):
        powers[i + 1] = pole * powers[i]
    across, result = powers[n_samples], np.empty_like(traces)
    for row in range(len(traces)):
        trace, out = traces[row], result[row]
        for i in range(n_samples):
            out[i] = (1 + weight.real) * trace[i]
        forwards = backwards = 0j
        for i in range(n_samples):
            j = n_samples - 1 - i
            forwards, backwards = pole * forwards + trace[i], pole * backwards + trace[j]
            out[i] -= (weight * forwards).real
            out[j] -= (weight * backwards).real
        # What comes in from the endless mirror images before the start and after the end.
        before = weight * (backwards + across * forwards) / (1 - across**2)
        after = weight * (forwards + across * backwards) / (1 - across**2)
        for i in range(n_samples):
            out[i] -= (before * powers[i + 1] + after * powers[n_samples - i]).real
    return result


def taper(traces: Floats, n_samples: int) -> Floats:
    """Each row with a half-cosine over `n_samples` at both ends."""
    return traces * _taper_weights(traces.shape[1], n_samples)


@lru_cache(maxsize=16)
def _taper_weights(length: int, n_samples: int) -> Floats:
    weights = np.ones(length)
    if n_samples:
        ramp = np.sin(0.5 * np.pi * (np.arange(n_samples) + 0.5) / n_samples) ** 2
        weights[:n_samples], weights[-n_samples:] = ramp, ramp[::-1]
    return weights
