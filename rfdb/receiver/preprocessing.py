"""From three sensor channels to filtered Z, R and T on one time grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rfdb.errors import Rejected
from rfdb.numerics import Floats
from rfdb.receiver.traces import Trace

# Two horizontals 45° apart span this volume; anything flatter is a metadata error.
_MIN_AXES_VOLUME = 0.7
_MAX_TRANSVERSE_SHARE = 0.1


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
    azimuth = np.radians([c.azimuth_deg - back_azimuth_deg - 180 for c in components])
    dip = np.radians([c.dip_deg for c in components])
    axes = np.stack([-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)], 1)
    if len(components) == 2:
        if np.abs(axes[:, 2]).max() > _MAX_TRANSVERSE_SHARE:
            reason = f"{components[1].name} is at {components[1].azimuth_deg:g}°, which is not"
            radial_deg = (back_azimuth_deg + 180) % 360
            raise Rejected("orientation", f"{reason} the radial direction, {radial_deg:.0f}°")
        axes = np.vstack([axes, [0.0, 0.0, 1.0]])
    if abs(np.linalg.det(axes)) < _MIN_AXES_VOLUME:
        angles = ", ".join(f"{c.name} {c.azimuth_deg:g}°/{c.dip_deg:g}°" for c in components)
        raise Rejected(
            "orientation",
            f"the channels are far from perpendicular (azimuth/dip: {angles}); "
            "ingest corrected StationXML",
        )
    for component in components:
        if not np.isfinite(component.trace.samples).all():
            raise Rejected("bad samples", f"{component.name} holds NaN or infinite samples")
        if np.ptp(component.trace.samples) == 0:
            raise Rejected("bad samples", f"{component.name} is dead: its samples are all equal")

    first = int(np.ceil(max(c.trace.start_s for c in components) / dt_s - 1e-4))
    last = int(np.floor(min(c.trace.end_s for c in components) / dt_s + 1e-4))
    channels = np.array(
        [c.trace.resampled(first * dt_s, dt_s, last - first + 1) for c in components]
    )
    return first, np.linalg.inv(axes)[:, : len(components)] @ channels


def detrend(traces: Floats) -> Floats:
    """Each row without its mean and linear trend."""
    ramp = np.arange(traces.shape[1]) - (traces.shape[1] - 1) / 2
    slopes = traces @ ramp / (ramp @ ramp)
    return np.asarray(traces - traces.mean(axis=1, keepdims=True) - np.outer(slopes, ramp))


def bandpass(traces: Floats, dt_s: float, highpass_hz: float, lowpass_hz: float | None) -> Floats:
    """Each row through two-pole Butterworth filters, forwards and backwards: no phase shift."""
    n_samples = traces.shape[1]
    # Mirroring keeps the ends free of a step without tapering away the noise window.
    spectra = fft.dct(traces, type=2)
    frequency_hz = np.arange(n_samples) / (2 * n_samples * dt_s)
    if highpass_hz > 0:
        spectra *= frequency_hz**4 / (frequency_hz**4 + highpass_hz**4)
    if lowpass_hz is not None:
        spectra /= 1 + (frequency_hz / lowpass_hz) ** 4
    return np.asarray(fft.idct(spectra, type=2))


def taper(traces: Floats, n_samples: int) -> Floats:
    """Each row with a half-cosine over `n_samples` at both ends."""
    weights = np.ones(traces.shape[1])
    if n_samples:
        ramp = np.sin(0.5 * np.pi * (np.arange(n_samples) + 0.5) / n_samples) ** 2
        weights[:n_samples], weights[-n_samples:] = ramp, ramp[::-1]
    return traces * weights
