"""A station's P receiver function from all its records at once, in groups of like slowness.

Noise on the vertical shrinks every single deconvolution, and stacking does not undo that. Total
least squares over the records, at each frequency, allows for noise on both components.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft, ndimage
from rfdb.numerics import Complexes, Floats, Ints, gaussian_response
from rfdb.receiver.preprocessing import taper
from rfdb.receiver.traces import ReceiverFunction, Trace

RECORD_DT_S = 0.25
GAUSS_A = 2.5

_RECORD_WINDOW_S = (-70.0, 90.0)
_DT_S = 0.1
_LAGS_S, _LATEST_START_S = (-10.0, 60.0), -5.0
_PERIOD_S = 128.0
_N_FFT = round(_PERIOD_S / RECORD_DT_S)
_OMEGA = 2 * np.pi * np.fft.rfftfreq(_N_FFT, RECORD_DT_S)
_SIGNAL_START_S, _NOISE_END_S = -12.0, -3.0
_SMOOTHING_HZ = 0.08
# Scattered waves make up about this share of the power of a record, however large its earthquake.
_CODA_SHARE = 0.02
_DYNAMIC_RANGE = 1e-7
# A frequency whose signal-to-noise power ratios sum to this over the records passes at half size.
_HALF_PASS_RATIO = 3.0
_MAX_GROUPS, _GROUP_SIZE = 4, 5
_NARROWEST_GROUP_S_KM = 0.004


@dataclass(frozen=True)
class PRecord:
    """Z and R every `RECORD_DT_S`, with the P onset as time zero."""

    start_s: float
    vertical: Floats
    radial: Floats
    slowness_s_km: float

    @property
    def end_s(self) -> float:
        return self.start_s + RECORD_DT_S * (len(self.vertical) - 1)


@dataclass(frozen=True)
class GroupResponse:
    """The receiver function of one group."""

    rf: ReceiverFunction
    standard_errors: Floats | None
    n_traces: int

    @property
    def pulse(self) -> Trace:
        """What a unit spike looks like, from its peak of 1 on."""
        assert self.rf.pulse
        return self.rf.pulse


def kept_motion(vertical: Trace, radial: Trace, slowness_s_km: float) -> PRecord:
    """The part of a record that the response needs, with Z scaled to a peak of 1."""
    first = math.ceil(max(vertical.start_s, _RECORD_WINDOW_S[0]) / RECORD_DT_S)
    last = math.floor(min(vertical.end_s, _RECORD_WINDOW_S[1]) / RECORD_DT_S)
    start_s = first * RECORD_DT_S
    z, r = (own.resampled(start_s, RECORD_DT_S, last - first + 1) for own in (vertical, radial))
    peak = np.abs(z).max()
    return PRecord(
        start_s, (z / peak).astype(np.float32), (r / peak).astype(np.float32), slowness_s_km
    )


def slowness_groups(slowness_s_km: Floats, least_size: int = _GROUP_SIZE) -> list[Ints]:
    """Split the widest group where that narrows it most, while both parts stay large enough."""
    groups: list[Ints] = [np.argsort(slowness_s_km, kind="stable")]
    while len(groups) < _MAX_GROUPS:
        gains = [_best_split(slowness_s_km[group], least_size) for group in groups]
        index = max(range(len(groups)), key=lambda i: gains[i][0])
        gain, n_first = gains[index]
        if not gain:
            break
        groups[index : index + 1] = np.split(groups[index], [n_first])
    return groups


def _best_split(sorted_s_km: Floats, least_size: int) -> tuple[float, int]:
    """The fall in the sum of squares, which is zero if no split is allowed, and the first size."""
    n_all = len(sorted_s_km)
    sizes = np.arange(least_size, n_all - least_size + 1)
    if not len(sizes) or np.ptp(sorted_s_km) < _NARROWEST_GROUP_S_KM:
        return 0.0, 0
    sums = np.cumsum(sorted_s_km - sorted_s_km.mean())[sizes - 1]
    gains = sums**2 / (sizes * (n_all - sizes))
    return float(gains.max() * n_all), int(sizes[gains.argmax()])


def response_of_records(records: Sequence[PRecord]) -> list[GroupResponse]:
    """Estimate R/Z for each group of records, by rising slowness."""
    spectra, noise = (np.array(part) for part in zip(*map(_spectra, records), strict=True))
    power = _smoothed(np.abs(spectra) ** 2)
    noise[:, 0] += _CODA_SHARE * power[:, 0]
    noise[:, 1] += _CODA_SHARE * power.sum(axis=1)
    # The size of R/Z says how much the noise of each component matters.
    weights = 1 / noise.sum(axis=1)
    gain = np.sum(weights * power[:, 1], axis=0) / np.sum(weights * power[:, 0], axis=0)
    weights = 1 / (noise[:, 0] + noise[:, 1] / gain)
    weights *= _trust(spectra, noise, weights, gain)[:, None]

    responses = []
    slowness_s_km = np.array([record.slowness_s_km for record in records])
    ends_s = np.array([record.end_s for record in records])
    shares = np.sum(weights * power[:, 0] * np.exp(-(_OMEGA**2) / (2 * GAUSS_A**2)), axis=1)
    for own in slowness_groups(slowness_s_km):
        mean_s_km = float(np.average(slowness_s_km[own], weights=shares[own]))
        end_s = min(float(np.median(ends_s[own])), _LAGS_S[1])
        responses.append(_group_response(spectra[own], noise[own], weights[own], mean_s_km, end_s))
    return responses


def _spectra(record: PRecord) -> tuple[Complexes, Floats]:
    """The spectra of Z and R, and the power that their noise has in a window of the same length."""
    zr = np.array([record.vertical, record.radial], float)
    # Flattening the spectrum keeps microseisms from leaking to other frequencies.
    zr = zr[:, 1:] - 0.9 * zr[:, :-1]
    time_s = record.start_s + RECORD_DT_S * (1 + np.arange(zr.shape[1]))
    signal = zr[:, time_s >= _SIGNAL_START_S]
    n_before = int(np.sum((time_s >= _SIGNAL_START_S) & (time_s < 0)))
    window = np.ones(signal.shape[1])
    window[: n_before // 2] = taper(window[None], n_before // 2)[0, : n_before // 2]
    n_fading = len(window) // 8
    window[-n_fading:] *= taper(np.ones((1, len(window))), n_fading)[0, -n_fading:]

    quiet = zr[:, : max(int(np.sum(time_s <= _NOISE_END_S)), 6)]
    bell = np.hanning(quiet.shape[1] + 2)[1:-1]
    noise = np.abs(fft.rfft(quiet * bell, _N_FFT)) ** 2 * (window @ window) / (bell @ bell)
    spectra = fft.rfft(signal * window, _N_FFT)
    # Above a slowly sampled record's Nyquist frequency there are only faint images of the rest.
    return spectra, _smoothed(noise) + _DYNAMIC_RANGE * np.abs(spectra).max() ** 2


def _smoothed(power: Floats) -> Floats:
    sigma = _SMOOTHING_HZ * _PERIOD_S / 2
    return np.asarray(ndimage.gaussian_filter1d(power, sigma, axis=-1, mode="mirror"))


def _total_least_squares(
    spectra: Complexes, noise: Floats, weights: Floats
) -> tuple[Complexes, Floats]:
    """Return ΣwRZ*, and the part of Σw|Z|² that is signal. Their ratio is the response."""
    z, r = spectra[:, 0], spectra[:, 1]
    noise_z, noise_r = np.sum(weights[:, None] * noise, axis=0)
    ratio = noise_r / noise_z
    zz = np.sum(weights * np.abs(z) ** 2, axis=0)
    rr = np.sum(weights * np.abs(r) ** 2, axis=0) / ratio
    rz = np.sum(weights * r * z.conj(), axis=0)
    least = (zz + rr) / 2 - np.sqrt((zz - rr) ** 2 / 4 + np.abs(rz) ** 2 / ratio)
    # Where the radial is more scattered than assumed, the vertical must not be blamed for it.
    return rz, np.maximum(zz - np.minimum(least, 1.5 * noise_z), 0)


def _trust(spectra: Complexes, noise: Floats, weights: Floats, gain: Floats) -> Floats:
    """A factor up to 1 for each record, which is less for one that disagrees with the others."""
    rz, signal = _total_least_squares(spectra, noise, weights)
    misses = spectra[:, 1] - rz / (signal + _HALF_PASS_RATIO) * spectra[:, 0]
    misfits = (weights * np.abs(misses) ** 2 / gain) @ np.exp(-(_OMEGA**2) / (2 * GAUSS_A**2))
    return np.asarray(np.minimum(1, np.median(misfits) / misfits))


def _group_response(
    spectra: Complexes, noise: Floats, weights: Floats, slowness_s_km: float, end_s: float
) -> GroupResponse:
    rz, signal = _total_least_squares(spectra, noise, weights)
    # Frequencies without signal are left out of the pulse as well, so that leaves no bias.
    shaping = gaussian_response(_OMEGA, GAUSS_A, _DT_S) / (signal + _HALF_PASS_RATIO)
    n_fine = round(_PERIOD_S / _DT_S)
    pulse = fft.irfft(signal * shaping, n_fine)
    shaping /= pulse[0]
    lags = np.arange(round(_LAGS_S[0] / _DT_S), round(end_s / _DT_S) + 1)
    errors = None
    if (n_records := len(spectra)) > 2:
        z, r = spectra[:, 0], spectra[:, 1]
        response = rz / np.maximum(signal, _HALF_PASS_RATIO)
        pulls = fft.irfft(weights * (r - response * z) * z.conj() * shaping, n_fine)[:, lags]
        shares = weights * np.abs(z) ** 2
        n_effective = np.mean(shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0))
        # A record pulls the estimate towards itself, and so understates its own error.
        errors = np.sqrt(n_records * pulls.var(axis=0)) * n_effective / max(n_effective - 1, 0.5)
    rf = ReceiverFunction(
        _LAGS_S[0],
        _DT_S,
        fft.irfft(rz * shaping, n_fine)[lags],
        slowness_s_km,
        np.nan,
        pulse=Trace(0.0, _DT_S, pulse[: lags[-1] + 1] / pulse[0]),
    )
    return GroupResponse(rf, errors, n_records)


def response_of_rfs(rfs: Sequence[ReceiverFunction], gauss_a: float) -> list[GroupResponse]:
    """Stack receiver functions whose records are not at hand. Their bias cannot be undone.

    Traces that are unlike the rest count for less. Those with a Gaussian above `GAUSS_A` are
    filtered down to it.
    """
    start_s = np.clip(np.median([rf.start_s for rf in rfs]), _LAGS_S[0], _LATEST_START_S)
    ends_s = np.clip([rf.end_s for rf in rfs], 1.0, _LAGS_S[1])
    last = int(ends_s.max() / _DT_S + 1e-3)
    time_s = _DT_S * np.arange(np.ceil(start_s / _DT_S - 1e-3), last + 1)
    traces = np.array([_extended(rf, gauss_a, time_s) for rf in rfs])
    pulses = np.array([pulse_at(rf, gauss_a, _DT_S * np.arange(-last, last + 1)) for rf in rfs])
    if gauss_a > GAUSS_A:
        sigma = np.sqrt((GAUSS_A**-2 - gauss_a**-2) / 2) / _DT_S
        traces, pulses = (ndimage.gaussian_filter1d(x, sigma) for x in (traces, pulses))
    covers = time_s <= ends_s[:, None] + 1e-3
    shared = traces[:, covers.all(axis=0)]
    misfits = np.mean((shared - np.median(shared, axis=0)) ** 2, axis=1) + 1e-30
    weights = 1 / np.maximum(misfits, np.median(misfits))

    responses = []
    slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
    for own in slowness_groups(slowness_s_km, least_size=1 + (len(rfs) > 8) + (len(rfs) > 12)):
        # A group reaches as far as half of its traces do.
        kept = 2 * covers[own].sum(axis=0) >= len(own)
        shares = weights[own, None] * covers[own][:, kept]
        shares /= shares.sum(axis=0)
        pulse = (shares[:, 0] @ pulses[own])[last:]
        values = traces[own][:, kept] / pulse[0]
        mean, errors = np.sum(shares * values, axis=0), None
        if len(own) > 2:
            variance = np.sum((shares * (values - mean)) ** 2, axis=0)
            errors = np.sqrt(variance * len(own) / (len(own) - 1))
        ray = float(shares[:, 0] @ slowness_s_km[own]), np.nan
        rf = ReceiverFunction(
            float(time_s[0]), _DT_S, mean, *ray, pulse=Trace(0.0, _DT_S, pulse / pulse[0])
        )
        responses.append(GroupResponse(rf, errors, len(own)))
    return responses


def _extended(rf: ReceiverFunction, gauss_a: float, time_s: Floats) -> Floats:
    """The trace at these times. If it was cut at P, it gets the rest of the direct pulse back."""
    samples = rf.resampled(time_s[0], _DT_S, len(time_s))
    direct = np.interp(0.0, rf.time_s, rf.samples) * pulse_at(rf, gauss_a, time_s)
    return np.where(np.isnan(samples), direct * (time_s < 0), samples)


def pulse_at(rf: ReceiverFunction, gauss_a: float, time_s: Floats) -> Floats:
    if rf.pulse is None:
        return np.exp(-((gauss_a * time_s) ** 2))
    return np.nan_to_num(rf.pulse.at(np.abs(time_s)))
