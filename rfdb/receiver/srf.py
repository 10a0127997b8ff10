"""The S receiver function of one record, by the grid search of GC_SRF (Zhang & Deng 2022).

At an angle of incidence i, L = Z cos i + R sin i and Q = Z sin i - R cos i. For each length of
source window, the angle is kept that leaves least of S itself on L. Of those traces, the one most
like their mean is the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from rfdb._scipy import fft, signal
from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints
from rfdb.parameters import Formerly, Interval, OneOrMore, Positive, distinct
from rfdb.receiver.deconvolution import DeconvolutionSettings, Method, spiking_filters
from rfdb.receiver.preprocessing import Component, detrend, taper, to_zrt
from rfdb.receiver.stacking import correlation
from rfdb.receiver.traces import SReceiverFunction, Trace

PULSE_REACH_S = 50.0
_TAPER_S = 5.0
_MAX_GRID_POINTS = 20_000


class SrfSettings(DeconvolutionSettings):
    """The settings of `s_receiver_function`: filters, grid, deconvolution and quality control.

    The default grid and filters are those of GC_SRF (Zhang & Deng 2022). Times are in seconds after
    the predicted S onset, except in `lag_window_s` and `late_window_s`. Those two refer to the
    receiver function, whose time is reversed.
    """

    method: Method = "spiking"
    """The deconvolution. Angle and window always come from the search with spiking filters."""
    damping: float = Field(3.0, ge=1e-6, le=1000)
    """Spiking: Q's autocorrelation at lag zero is multiplied by 1 + this (GC_SRF's reg)."""
    gauss_a: Positive = 1.0
    """Iterative and water-level: the width a of the Gaussian filter exp(-ω²/4a²)."""
    angles_deg: Annotated[
        OneOrMore[Annotated[float, Field(ge=-45, le=80)]], AfterValidator(distinct)
    ] = tuple(range(0, 61, 4))
    """The angles of incidence that are tried."""
    window_lengths_s: Annotated[OneOrMore[Positive], AfterValidator(distinct)] = tuple(
        range(5, 101, 5)
    )
    """The lengths of source window that are tried."""
    window_start_s: float = Field(-10.0, lt=0)
    """Where every source window starts."""
    sampling_rate_hz: float = Field(10.0, gt=0, le=100)
    """Records are brought to this rate, and receiver functions stored at it."""
    lowpass_hz: Positive | None = 0.25
    """Corner of the causal two-pole low-pass."""
    highpass_hz: float = Field(0.0, ge=0)
    """Corner of the causal two-pole high-pass; 0 for none."""
    cut_window_s: Interval = (-200.0, 200.0)
    """What is read and filtered, as far as the record reaches."""
    lag_window_s: Interval = (-80.0, 100.0)
    """The stored trace's times: Sp is at positive ones, and the multiples at negative ones."""
    noise_window_s: Interval = (-60.0, -30.0)
    """Where noise is measured."""
    signal_window_s: Interval = (-5.0, 30.0)
    """Where signal is measured."""
    min_snr: Annotated[float, Formerly("min_signal_to_noise")] = Field(5.0, ge=0)
    """Reject a record unless the radial's peak over the rms of its noise is at least this."""
    max_noise_ratio: Positive | None = None
    """Accept only traces for which the rms of L's noise over the peak of Q is below this."""
    late_window_s: Interval = (60.0, 100.0)
    """The stored trace's times at which no conversion is expected."""
    max_late_rms: Positive | None = None
    """Accept only traces whose rms in that window is below this."""

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not self.lag_window_s[0] < 0 < self.lag_window_s[1]:
            raise ValueError("lag_window_s must include time zero")
        if not self.lag_window_s[0] <= self.late_window_s[0] < self.lag_window_s[1]:
            raise ValueError("late_window_s must start within lag_window_s")
        if self.window_start_s + self.window_lengths_s[-1] <= 0:
            raise ValueError("the longest of window_lengths_s must reach past S")
        first_s, last_s = self.required_s
        if first_s < self.cut_window_s[0] or last_s > self.cut_window_s[1]:
            raise ValueError(f"cut_window_s must hold {first_s:g} to {last_s:g} s")
        if self.cut_window_s[1] - self.cut_window_s[0] > 3600:
            raise ValueError("cut_window_s may span an hour at most")
        if self.noise_window_s[1] > self.signal_window_s[0]:
            raise ValueError("noise_window_s must end before signal_window_s starts")
        spans_s = [end - start for start, end in (self.noise_window_s, self.signal_window_s)]
        if min(*spans_s, self.window_lengths_s[0]) * self.sampling_rate_hz < 4:
            raise ValueError("the noise, signal and source windows must each span four samples")
        if len(self.angles_deg) * len(self.window_lengths_s) > _MAX_GRID_POINTS:
            raise ValueError(f"the grid may have {_MAX_GRID_POINTS:,} points")
        nyquist_hz = self.sampling_rate_hz / 2
        corners_hz = [self.highpass_hz, *([self.lowpass_hz] if self.lowpass_hz else []), nyquist_hz]
        if min(np.diff(corners_hz)) <= 0 or (
            self.method != "spiking" and nyquist_hz < self.gauss_a
        ):
            raise ValueError(
                "lowpass_hz must be above highpass_hz, and they and gauss_a below half of "
                "sampling_rate_hz"
            )
        return self

    @property
    def required_s(self) -> tuple[float, float]:
        """The span that a record must cover without a gap."""
        window_end_s = self.window_start_s + self.window_lengths_s[-1]
        return (
            min(self.noise_window_s[0], self.window_start_s, -self.lag_window_s[1]),
            max(self.signal_window_s[1], window_end_s, -self.lag_window_s[0]),
        )

    def samples_in(self, span_s: float) -> int:
        return round(span_s * self.sampling_rate_hz)


def check_coverage(name: str, start_s: float, end_s: float, settings: SrfSettings) -> None:
    """Reject a channel whose unbroken data, relative to the onset, are too short."""
    first_s, last_s = settings.required_s
    # The onset is predicted, so a record cut at just these times may be a little off.
    if start_s > first_s + 2.0 or end_s < last_s - 2.0:
        raise Rejected(
            "short record",
            f"{name} covers {start_s:.1f} to {end_s:.1f} s around S, and lag_window_s and "
            f"window_lengths_s need {first_s:g} to {last_s:g} s",
            "lag_window_s",
        )


@dataclass(frozen=True)
class GridSearch:
    angles_deg: Floats
    window_lengths_s: Floats
    direct: Floats
    """The deconvolved L at time zero, as (window, angle)."""
    correlations: Floats
    """Of each window's best trace with the reference."""

    @property
    def best_angles_deg(self) -> Floats:
        return np.asarray(self.angles_deg[np.abs(self.direct).argmin(axis=1)])

    @property
    def choice(self) -> tuple[float, float, float]:
        """The angle, the window's length and the correlation."""
        best = self.correlations.argmax()
        columns = (self.best_angles_deg, self.window_lengths_s, self.correlations)
        angle_deg, length_s, likeness = (float(column[best]) for column in columns)
        return angle_deg, length_s, likeness


class SRecord:
    """Filtered Z and R around S. Its deconvolved traces are reversed, at `lags` in samples.

    Args:
        components: The channels of the record, with the S onset as time zero.
        back_azimuth_deg: The back-azimuth, in degrees clockwise from north.
        settings: The filters, the grid and the deconvolution.
    """

    def __init__(
        self, components: Sequence[Component], back_azimuth_deg: float, settings: SrfSettings
    ) -> None:
        for component in components:
            trace = component.trace
            check_coverage(component.name, trace.start_s, trace.end_s, settings)
            if settings.lowpass_hz and 2 * settings.lowpass_hz * trace.dt_s > 1:
                reason = f"{component.name} at {1 / trace.dt_s:g} Hz is too coarse for the low-pass"
                raise Rejected("sampling rate", reason, "lowpass_hz")
        self.settings, self.dt_s = settings, 1 / settings.sampling_rate_hz
        first, zrt = to_zrt(components, back_azimuth_deg, self.dt_s)
        zr = taper(detrend(zrt[:2]), settings.samples_in(_TAPER_S))
        for kind, corner_hz in (("low", settings.lowpass_hz), ("high", settings.highpass_hz)):
            if corner_hz:
                sections = signal.butter(2, corner_hz, kind, fs=1 / self.dt_s, output="sos")
                zr = signal.sosfilt(sections, zr)
        first_lag, last_lag = map(settings.samples_in, settings.lag_window_s)
        self.lags = range(first_lag, last_lag + 1)
        # The filters reach a little beyond a record that only just covers the lags.
        margin = settings.samples_in(settings.window_lengths_s[-1] + PULSE_REACH_S + 5)
        self._zr, self._onset = np.pad(zr, ((0, 0), (margin, margin))), margin - first
        self._window_start = self._onset + settings.samples_in(settings.window_start_s)

    def within(self, window_s: tuple[float, float]) -> Floats:
        """Z and R."""
        start, end = (self._onset + self.settings.samples_in(time_s) for time_s in window_s)
        return np.asarray(self._zr[:, start : end + 1])

    def spiked(self, angles_deg: Sequence[float], window_s: float, lags: range) -> Floats:
        """L and Q through Q's spiking filter, over the peak of Q: (angle, L or Q, lag)."""
        rotations = _rotations(angles_deg)
        filters, peaks = self._spiking_filters(rotations[:, 1], window_s)
        return np.array(
            [
                rotation @ self._filtered(spiker, peak, lags)
                for rotation, spiker, peak in zip(rotations, filters, peaks, strict=True)
            ]
        )

    def search(self) -> GridSearch:
        settings = self.settings
        rotations, direct, candidates = _rotations(settings.angles_deg), [], []
        for window_s in settings.window_lengths_s:
            filters, peaks = self._spiking_filters(rotations[:, 1], window_s)
            reached = self._zr[:, peaks[:, None] - np.arange(filters.shape[1])]
            direct.append(np.einsum("ac,cak,ak->a", rotations[:, 0], reached, filters))
            best = np.abs(direct[-1]).argmin()
            trace = rotations[best, 0] @ self._filtered(filters[best], peaks[best], self.lags)
            candidates.append(trace / (np.abs(trace).max() or 1.0))
        reference = np.mean(candidates, axis=0)
        return GridSearch(
            np.array(settings.angles_deg),
            np.array(settings.window_lengths_s),
            np.array(direct),
            np.array([correlation(trace, reference) for trace in candidates]),
        )

    def deconvolved(self, angle_deg: float, window_s: float, lags: range) -> Floats:
        """L and Q by the settings' method."""
        settings = self.settings
        if settings.method == "spiking":
            return np.asarray(self.spiked([angle_deg], window_s, lags)[0])
        length = settings.samples_in(window_s) + 1
        start = self._window_start - lags[-1]
        lq = _rotations([angle_deg])[0] @ self._zr[:, start : start + length + len(lags)]
        n_tapered, window = settings.samples_in(_TAPER_S / 2), slice(lags[-1], lags[-1] + length)
        source = np.zeros(lq.shape[1])
        source[window] = taper(lq[1:, window], min(n_tapered, length // 4))[0]
        unreversed = range(-lags[-1], 1 - lags[0])
        traces = settings.deconvolve(
            taper(lq, n_tapered), source, self.dt_s, settings.gauss_a, unreversed
        ).samples[:, ::-1]
        return np.asarray(traces / traces[1, -lags[0]])

    def _spiking_filters(self, q_of_zr: Floats, window_s: float) -> tuple[Floats, Ints]:
        """Each Q's filter, scaled to give it a peak of 1, and the sample at which it peaks."""
        start, n_samples = self._window_start, self.settings.samples_in(window_s) + 1
        before = n_samples // 2 - 1
        q = q_of_zr @ self._zr[:, start - before : start + n_samples]
        if not q[:, before:].any(axis=1).all():
            raise Rejected("bad samples", "the record is all zeros in a source window")
        filters = spiking_filters(q[:, before:], self.settings.damping)
        n_fft = fft.next_fast_len(q.shape[1], real=True)
        spikes = fft.irfft(fft.rfft(q, n_fft) * fft.rfft(filters, n_fft), n_fft)
        spikes = spikes[:, before : before + n_samples]
        return filters / spikes.max(axis=1, keepdims=True), start + spikes.argmax(axis=1)

    def _filtered(self, spiker: Floats, peak: int, lags: range) -> Floats:
        zr = self._zr[:, peak - lags[-1] - len(spiker) + 1 : peak - lags[0] + 1]
        return np.asarray(signal.fftconvolve(zr, spiker[None], "valid", axes=1)[:, ::-1])


def _rotations(angles_deg: Sequence[float]) -> Floats:
    """From Z and R to L and Q: (angle, L or Q, Z or R)."""
    cosine, sine = np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))
    return np.array([[cosine, sine], [sine, -cosine]]).transpose(2, 0, 1)


@dataclass(frozen=True)
class Srf:
    trace: SReceiverFunction
    grid: GridSearch
    signal_to_noise: float
    noise_ratio: float
    """The rms of L in the noise window over the peak of Q, before deconvolution."""
    late_rms: float
    rejection: Rejected | None
    warnings: tuple[str, ...]


def s_receiver_function(
    components: Sequence[Component],
    back_azimuth_deg: float,
    slowness_s_km: float,
    settings: SrfSettings,
) -> Srf:
    """Compute one record's S receiver function by the grid search of GC_SRF (Zhang & Deng 2022).

    For each length of the source window, the search keeps the incidence angle that leaves the least
    direct S on the L component. Of these traces, the one that correlates best with their mean gives
    the angle and the window of the result.

    Args:
        components: The three channels of the record, with the S onset as time zero.
        back_azimuth_deg: The back-azimuth, in degrees clockwise from north.
        slowness_s_km: The horizontal slowness in s/km. It is only stored with the result.
        settings: The filters, the grid, the deconvolution and the quality limits.

    Returns:
        The result. Its `trace` is L deconvolved by Q, without moveout correction. Time and sign are
        such that the Moho's Sp is positive at a positive time. The trace also has the chosen
        `incidence_deg` and the length `window_s` of the source window. `grid` holds the grid
        search. `signal_to_noise`, `noise_ratio` and `late_rms` measure the quality. `rejection`
        gives the reason if the trace fails `max_noise_ratio` or `max_late_rms`, and is None
        otherwise. `warnings` lists other problems.

    Raises:
        Rejected: If the record is too short or too coarsely sampled, has bad samples or
            orientations, or has a signal-to-noise ratio below `min_snr`.
    """
    record = SRecord(components, back_azimuth_deg, settings)
    noise, wave = record.within(settings.noise_window_s), record.within(settings.signal_window_s)
    signal_to_noise = float(np.abs(wave[1]).max() / max(_rms(noise[1]), 1e-30))
    if not signal_to_noise >= settings.min_snr:
        reason = f"signal-to-noise ratio {signal_to_noise:.1f} on R is below"
        raise Rejected("noise", f"{reason} {settings.min_snr:g}", "min_snr")

    grid, dt_s, lags = record.search(), record.dt_s, record.lags
    angle_deg, window_s, _ = grid.choice
    reach = settings.samples_in(PULSE_REACH_S)
    both = range(min(lags[0], -reach), max(lags[-1], reach) + 1)
    longitudinal, itself = record.deconvolved(angle_deg, window_s, both)
    trace = SReceiverFunction(
        lags[0] * dt_s,
        dt_s,
        longitudinal[lags[0] - both[0] :][: len(lags)],
        slowness_s_km,
        back_azimuth_deg,
        None,
        Trace(-reach * dt_s, dt_s, itself[-reach - both[0] :][: 2 * reach + 1]),
        *grid.choice,
    )

    to_l, to_q = _rotations([angle_deg])[0]
    noise_ratio = _rms(to_l @ noise) / float(np.abs(to_q @ wave).max())
    start_s, end_s = settings.late_window_s
    late_rms = _rms(trace.samples[(trace.time_s > start_s - dt_s) & (trace.time_s <= end_s)])
    rejection = None
    for step, name, value, limit in (
        ("late noise", "max_late_rms", late_rms, settings.max_late_rms),
        ("noise on L", "max_noise_ratio", noise_ratio, settings.max_noise_ratio),
    ):
        if limit is not None and value >= limit:
            rejection = Rejected(step, f"{step} of {value:.3f} is not below {limit:g}", name)
    warnings = []
    if len(grid.angles_deg) > 2 and angle_deg in grid.angles_deg[[0, -1]]:
        warnings.append(f"the angle of {angle_deg:g}° is at the edge of the grid")
    if settings.window_start_s + window_s <= 0:
        warnings.append("the chosen source window ends before S is due")
    return Srf(trace, grid, signal_to_noise, noise_ratio, late_rms, rejection, tuple(warnings))


def _rms(samples: Floats) -> float:
    return float(np.sqrt(np.mean(samples**2)))
