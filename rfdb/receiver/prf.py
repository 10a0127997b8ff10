"""P receiver functions of one three-component record, with their quality control."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from rfdb.errors import Rejected
from rfdb.numerics import Floats
from rfdb.parameters import Interval, OneOrMore, Positive, distinct
from rfdb.receiver._response import PRecord, kept_motion
from rfdb.receiver.deconvolution import DeconvolutionSettings
from rfdb.receiver.preprocessing import Component, bandpass, detrend, taper, to_zrt
from rfdb.receiver.traces import Trace, _deviation

_USUAL_NOISE_S, _LEAST_NOISE_S = 5.0, 2.0
_TAPER_S = 5.0
_SHORTEST_USEFUL_S = 10
_LEAST_PREDICTED_LEAD_S, _LATEST_ONSET_S = 1.0, 10.0


class PrfSettings(DeconvolutionSettings):
    """Times are in seconds after the predicted onset."""

    gauss_a: Annotated[OneOrMore[Positive], AfterValidator(distinct)] = (1.0, 2.5)
    """Widths a of the Gaussian filter exp(-ω²/4a²); each gives its own receiver functions."""
    causal: bool = False
    """Iterative: allow no spike before time zero. This hides the noise level."""
    min_fit_percent: float = Field(70.0, le=100)
    """Accept a receiver function whose radial fit is at least this."""
    sampling_rate_hz: float = Field(10.0, gt=0, le=500)
    """Records are brought to this rate, and receiver functions stored at it."""
    highpass_hz: float = Field(0.01, ge=0)
    """Corner of the zero-phase two-pole high-pass; 0 for none."""
    lowpass_hz: Positive | None = None
    """Corner of the zero-phase two-pole low-pass."""
    differentiate_below_hz: float = Field(0.2, ge=0)
    """Differentiate a record whose vertical has a lower mean frequency, as displacement has, if it
    then still passes the noise test. The ratio R/Z stays the same, but long periods no longer
    broaden its pulses. 0 for never."""
    cut_window_s: Interval = (-80.0, 200.0)
    """What is read and filtered, as far as the record reaches."""
    deconvolution_window_s: Interval = (-20.0, 100.0)
    """What is deconvolved, as far as the record reaches."""
    lag_window_s: Interval = (-10.0, 60.0)
    """The lags that are stored. A record that ends before the last is rejected."""
    noise_window_s: Interval = (-40.0, -5.0)
    """Where noise is measured. In a record that holds less than 5 s of it, noise is measured from
    the record's start up to the signal window, which must leave about 2 s."""
    signal_window_s: Interval = (-3.0, 5.0)
    """Where signal is measured."""
    signal_measure: Literal["peak", "rms"] = "peak"
    """The signal's size: its largest absolute value, or its root mean square."""
    max_noise_ratio: Positive = 0.3
    """Reject a record unless the noise's standard deviation over the signal is below this."""
    noise_components: OneOrMore[Literal["Z", "R"]] = ("Z",)
    """The components that must pass the noise test."""

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not self.lag_window_s[0] <= 0 < self.lag_window_s[1]:
            raise ValueError("lag_window_s must include time zero")
        if not self.deconvolution_window_s[0] < 0 < self.deconvolution_window_s[1]:
            raise ValueError("deconvolution_window_s must include time zero")
        if max(self.lag_window_s[1], -self.lag_window_s[0]) > self.deconvolution_window_s[1]:
            raise ValueError(
                "deconvolution_window_s must reach as far as lag_window_s; lengthen it"
            )
        if self.used_s[0] < self.cut_window_s[0] or self.used_s[1] > self.cut_window_s[1]:
            raise ValueError("cut_window_s must hold the noise, signal and deconvolution windows")
        if self.cut_window_s[1] - self.cut_window_s[0] > 3600:
            raise ValueError("cut_window_s may span an hour at most")
        if self.noise_window_s[1] > self.signal_window_s[0]:
            raise ValueError("noise_window_s must end before signal_window_s starts")
        for window_s in (self.noise_window_s, self.signal_window_s):
            if (window_s[1] - window_s[0]) * self.sampling_rate_hz < 3:
                raise ValueError("the noise and signal windows must each span three samples")
        if self.sampling_rate_hz < 2 * max(self.gauss_a):
            raise ValueError(
                f"gauss_a {max(self.gauss_a):g} needs sampling_rate_hz of "
                f"{2 * max(self.gauss_a):g} or more"
            )
        if self.lowpass_hz is not None and self.lowpass_hz <= self.highpass_hz:
            raise ValueError("lowpass_hz must be above highpass_hz")
        return self

    @property
    def used_s(self) -> tuple[float, float]:
        """The span that is used if the record has it."""
        return (
            min(self.noise_window_s[0], self.deconvolution_window_s[0]),
            max(self.signal_window_s[1], self.deconvolution_window_s[1]),
        )

    @property
    def required_s(self) -> tuple[float, float]:
        """The span that a record must cover without a gap."""
        noise_start_s = max(self.noise_window_s[0], self.signal_window_s[0] - _LEAST_NOISE_S)
        return (
            min(noise_start_s, 0.0),
            max(self.lag_window_s[1], -self.lag_window_s[0], self.signal_window_s[1]),
        )


@dataclass(frozen=True)
class Prf:
    """The receiver functions of one record at one Gaussian."""

    gauss_a: float
    radial: Trace
    transverse: Trace
    radial_fit_percent: float
    transverse_fit_percent: float
    noise_ratio: float
    rejection: Rejected | None
    pulse: Trace | None


def check_coverage(name: str, start_s: float, end_s: float, settings: PrfSettings) -> None:
    """Reject a channel whose unbroken data, relative to the onset, are too short."""
    first_s, last_s = settings.required_s
    # The onset is predicted, so a record cut at just these times may be a little off.
    late_start, early_end = start_s > first_s + 1.0, end_s < last_s - 1e-3
    if not (late_start or early_end):
        return
    reason = (
        f"{name} covers {start_s:.1f} to {end_s:.1f} s around the onset, "
        f"and {first_s:g} to {last_s:g} s is needed"
    )
    # A margin of a second lets one setting suit all the records that were cut alike.
    if not late_start and (last_lag_s := math.floor(end_s - 1)) >= _SHORTEST_USEFUL_S:
        first_lag_s = max(settings.lag_window_s[0], -last_lag_s)
        reason += f"; to use it, give --set prf.lag_window_s={first_lag_s:g},{last_lag_s}"
    raise Rejected("short record", reason, "lag_window_s" if early_end else "noise_window_s")


def p_receiver_functions(
    components: Sequence[Component], back_azimuth_deg: float, settings: PrfSettings
) -> list[Prf]:
    """One result for each Gaussian, from three channels whose time zero is the P onset.

    Z and R alone will do, and the transverse is then zero.
    Raises `Rejected` for a record that cannot be deconvolved. A poor fit is returned, marked.
    """
    return _deconvolved(_filtered_record(components, back_azimuth_deg, settings), settings)


@dataclass(frozen=True)
class _FilteredRecord:
    """Z, R and T that passed the noise test. Sample `first` counts from the onset."""

    first: int
    dt_s: float
    zrt: Floats
    noise_ratio: float

    def motion(self, slowness_s_km: float) -> PRecord:
        z, r = (Trace(self.first * self.dt_s, self.dt_s, row) for row in self.zrt[:2])
        return kept_motion(z, r, slowness_s_km)


def _columns(window_s: tuple[float, float], first: int, dt_s: float) -> slice:
    start, end = (round(time_s / dt_s) - first for time_s in window_s)
    return slice(max(start, 0), end + 1)


def _filtered_record(
    components: Sequence[Component], back_azimuth_deg: float, settings: PrfSettings
) -> _FilteredRecord:
    components = _with_late_onset_found(components, settings)
    for component in components:
        trace = component.trace
        check_coverage(component.name, trace.start_s, trace.end_s, settings)
        if 1 / trace.dt_s < 0.999 * max(settings.gauss_a):
            raise Rejected(
                "sampling rate",
                f"{component.name} at {1 / trace.dt_s:g} Hz lacks the frequencies that a "
                f"Gaussian of {max(settings.gauss_a):g} passes",
                "gauss_a",
            )
    dt_s = 1 / settings.sampling_rate_hz
    first, zrt = to_zrt(components, back_azimuth_deg, dt_s)
    zrt = bandpass(detrend(zrt), dt_s, settings.highpass_hz, settings.lowpass_hz)
    noise = _columns(_noise_window_s(first * dt_s, settings), first, dt_s)
    signal = _columns(settings.signal_window_s, first, dt_s)
    noise_ratio = _test_noise(zrt[:, noise], zrt[:, signal], settings)
    window = _columns(settings.deconvolution_window_s, first, dt_s)
    if _mean_frequency_hz(zrt[0, window], dt_s) < settings.differentiate_below_hz:
        with suppress(Rejected):
            slopes = np.gradient(zrt, axis=1)
            _test_noise(slopes[:, noise], slopes[:, signal], settings)
            zrt = slopes
    return _FilteredRecord(first, dt_s, zrt, noise_ratio)


def _deconvolved(record: _FilteredRecord, settings: PrfSettings) -> list[Prf]:
    first, dt_s, zrt, noise_ratio = record.first, record.dt_s, record.zrt, record.noise_ratio
    window = _columns(settings.deconvolution_window_s, first, dt_s)
    samples_before_onset = -first - window.start
    zrt = taper(zrt[:, window], min(round(_TAPER_S / dt_s), samples_before_onset // 2))
    lags = range(round(settings.lag_window_s[0] / dt_s), round(settings.lag_window_s[1] / dt_s) + 1)

    results = []
    for gauss_a in settings.gauss_a:
        deconvolved = settings.deconvolve(zrt[1:], zrt[0], dt_s, gauss_a, lags, settings.causal)
        radial, transverse = (Trace(lags.start * dt_s, dt_s, row) for row in deconvolved.samples)
        fit, transverse_fit = map(float, deconvolved.fit_percent)
        pulse = None if deconvolved.pulse is None else Trace(0.0, dt_s, deconvolved.pulse)
        rejection = None
        if fit < settings.min_fit_percent:
            reason = f"radial fit {fit:.1f} % at a = {gauss_a:g} is below"
            rejection = Rejected(
                "fit", f"{reason} {settings.min_fit_percent:g} %", "min_fit_percent"
            )
        results.append(
            Prf(gauss_a, radial, transverse, fit, transverse_fit, noise_ratio, rejection, pulse)
        )
    return results


def _check_reach(name: str, start_s: float, end_s: float, settings: PrfSettings) -> None:
    """Like `check_coverage`, but pass a channel that is long enough if its P proves to be late."""
    may_be_late = settings.required_s[0] < start_s <= -_LEAST_PREDICTED_LEAD_S
    check_coverage(name, settings.required_s[0] if may_be_late else start_s, end_s, settings)


def _with_late_onset_found(
    components: Sequence[Component], settings: PrfSettings
) -> Sequence[Component]:
    """Move time zero to the observed P, in a record that starts too late for the predicted one.

    Such a record was cut around a pick, which a wrong origin can put seconds after the prediction.
    """
    start_s = max(component.trace.start_s for component in components)
    if not settings.required_s[0] + 1.0 < start_s <= -_LEAST_PREDICTED_LEAD_S:
        return components
    vertical = max(components, key=lambda component: abs(component.dip_deg)).trace
    steps = np.diff(vertical.samples[vertical.time_s <= _LATEST_ONSET_S + 5]) ** 2
    if len(steps) < 20 or not np.isfinite(steps).all():
        return components
    # Akaike's criterion: the split into a quiet part and a loud one that explains the most.
    n_before, sums = np.arange(1, len(steps)), np.cumsum(steps)
    quiet, loud = sums[:-1] / n_before, (sums[-1] - sums[:-1]) / n_before[::-1]
    floor = 1e-6 * steps.mean() + 1e-300
    best = np.argmin(n_before * np.log(quiet + floor) + n_before[::-1] * np.log(loud + floor))
    onset_s = vertical.start_s + (best + 1) * vertical.dt_s
    if not (0 < onset_s <= _LATEST_ONSET_S and loud[best] > 4 * quiet[best]):
        return components
    return [
        replace(own, trace=replace(own.trace, start_s=own.trace.start_s - onset_s))
        for own in components
    ]


def _mean_frequency_hz(samples: Floats, dt_s: float) -> float:
    """The root mean square of the frequency, weighted by power."""
    steps = samples[1:] - samples[:-1]
    return _deviation(steps) / (2 * np.pi * dt_s * (_deviation(samples) or np.inf))


def _noise_window_s(start_s: float, settings: PrfSettings) -> tuple[float, float]:
    first_s, last_s = settings.noise_window_s
    if start_s <= max(first_s, last_s - _USUAL_NOISE_S) + 1.0:
        return first_s, last_s
    return start_s, settings.signal_window_s[0]


def _test_noise(noise: Floats, signal: Floats, settings: PrfSettings) -> float:
    """The worst noise-to-signal ratio of the tested components."""
    ratios = {}
    for name in settings.noise_components:
        row = "ZR".index(name)
        if settings.signal_measure == "peak":
            size = np.abs(signal[row]).max()
        else:
            size = np.sqrt(np.mean(signal[row] ** 2))
        ratios[name] = float(_deviation(noise[row]) / size) if size > 0 else np.inf
    worst = max(ratios, key=lambda name: ratios[name])
    if not ratios[worst] < settings.max_noise_ratio:
        raise Rejected(
            "noise",
            f"noise-to-signal ratio {ratios[worst]:.2f} on {worst} is not below "
            f"{settings.max_noise_ratio:g}",
            "max_noise_ratio",
        )
    return ratios[worst]
