"""Deconvolution of a source trace from response traces on the same time grid.

Results are filtered by exp(-ω²/4a²) and scaled so that the source deconvolved from itself peaks
at 1. The fit is the percentage of the filtered response's energy that the result explains.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from rfdb._scipy import fft
from rfdb.numerics import Complexes, Floats, Ints, compiled, gaussian_response
from rfdb.parameters import Parameters

Method = Literal["iterative", "water-level", "spiking"]


@dataclass(frozen=True)
class Deconvolved:
    samples: Floats
    """One row for each response, one column for each lag."""
    fit_percent: Floats
    pulse: Floats | None = None
    """The even part of the source deconvolved from itself, from lag zero on, if not a Gaussian."""


class DeconvolutionSettings(Parameters):
    method: Method = "iterative"
    """The deconvolution."""
    max_spikes: int = Field(300, ge=1, le=100_000)
    """Iterative: the most spikes."""
    min_improvement_percent: float = Field(0.01, ge=0)
    """Iterative: stop when a spike improves the fit by less."""
    water_level: float = Field(0.01, gt=0, le=1)
    """Water-level: the floor of the source's power, as a fraction of its maximum."""
    damping: float = Field(0.1, ge=1e-6, le=1000)
    """Spiking: the source's autocorrelation at lag zero is multiplied by 1 + this."""

    def deconvolve(
        self,
        responses: Floats,
        source: Floats,
        dt_s: float,
        gauss_a: float,
        lags: range,
        causal: bool = False,
    ) -> Deconvolved:
        problem = (responses, source, dt_s, gauss_a, lags)
        if self.method == "water-level":
            return water_level(*problem, level=self.water_level)
        if self.method == "spiking":
            return spiking(*problem, damping=self.damping)
        return iterative(
            *problem,
            max_spikes=self.max_spikes,
            min_improvement_percent=self.min_improvement_percent,
            causal=causal,
        )


def iterative(
    responses: Floats,
    source: Floats,
    dt_s: float,
    gauss_a: float,
    lags: range,
    *,
    max_spikes: int = 300,
    min_improvement_percent: float = 0.01,
    causal: bool = False,
) -> Deconvolved:
    """Time-domain iterative deconvolution (Ligorría & Ammon 1999) at `lags`, in samples.

    Spikes may lie from the first lag (from zero, if `causal`) to the length of the traces.
    """
    n_samples = _checked_length(responses, source, lags)
    first_lag = 0 if causal else min(lags.start, 0)
    # Long enough that no lag of either correlation wraps around.
    n_fft = fft.next_fast_len(2 * n_samples - first_lag + int(12 / (gauss_a * dt_s)), real=True)
    pulse_power, pulse = _gaussian(n_fft, dt_s, gauss_a)
    traces = np.zeros((1 + len(responses), n_fft))
    traces[0, :n_samples], traces[1:, :n_samples] = source, responses
    spectra = fft.rfft(traces)
    energies = _correlate_with_first(spectra, pulse_power, n_fft)
    correlations = fft.irfft(spectra, n_fft)

    source_energy, one_side = correlations[0, 0], correlations[0, :n_samples]
    padding = np.zeros(-first_lag)
    autocorrelation = np.concatenate([padding, one_side[:0:-1], one_side, padding]) / source_energy
    samples, fit_percent = np.zeros((len(responses), len(lags))), np.zeros(len(responses))
    for row, (correlation, energy) in enumerate(zip(correlations[1:], energies[1:], strict=True)):
        if energy > 0:
            at_spikes = np.concatenate([correlation[n_fft + first_lag :], correlation[:n_samples]])
            spikes, fit_percent[row] = _place_spikes(
                at_spikes / source_energy,
                autocorrelation,
                100 * source_energy / energy,
                max_spikes,
                min_improvement_percent,
            )
            _add_pulses(spikes, first_lag - lags.start, pulse, samples[row])
    return Deconvolved(samples, fit_percent)


@lru_cache(maxsize=64)
def _gaussian(n_fft: int, dt_s: float, gauss_a: float) -> tuple[Floats, Floats]:
    """The filter's power spectrum, and its pulse from lag zero until that is lost in rounding."""
    spectrum = gaussian_response(2 * np.pi * fft.rfftfreq(n_fft, dt_s), gauss_a, dt_s)
    pulse = fft.irfft(spectrum, n_fft)[: n_fft // 2 + 1]
    return spectrum**2, pulse[: np.flatnonzero(np.abs(pulse) > 1e-14 * pulse[0])[-1] + 1]


@compiled
def _correlate_with_first(spectra: Complexes, pulse_power: Floats, n_fft: int) -> Floats:
    """Turn each row into its filtered cross-spectrum with the first. Returns filtered energies."""
    energies = np.zeros(len(spectra))
    for row in range(len(spectra) - 1, -1, -1):
        own, total = spectra[row], 0.0
        for k in range(len(own)):
            n_sides = 1 if k == 0 or 2 * k == n_fft else 2
            total += n_sides * pulse_power[k] * (own[k].real ** 2 + own[k].imag ** 2)
            own[k] *= pulse_power[k] * spectra[0, k].conjugate()
        energies[row] = total / n_fft
    return energies


@compiled
def _add_pulses(spikes: Floats, first: int, pulse: Floats, samples: Floats) -> None:
    """Add an even pulse for each spike. The first spike's place is sample `first`."""
    for i in range(len(spikes)):
        if spikes[i]:
            centre = first + i
            for k in range(max(centre - len(pulse) + 1, 0), min(centre + len(pulse), len(samples))):
                samples[k] += spikes[i] * pulse[abs(k - centre)]


def water_level(
    responses: Floats,
    source: Floats,
    dt_s: float,
    gauss_a: float,
    lags: range,
    *,
    level: float = 0.01,
) -> Deconvolved:
    """Spectral division, with the source's power held above `level` times its maximum."""
    n_fft = fft.next_fast_len(3 * _checked_length(responses, source, lags), real=True)
    source_spectrum = fft.rfft(source, n_fft)
    power = np.abs(source_spectrum) ** 2
    inverse = source_spectrum.conj() / np.maximum(power, level * power.max())
    return _through(inverse, n_fft, responses, source, dt_s, gauss_a, lags)


def spiking(
    responses: Floats,
    source: Floats,
    dt_s: float,
    gauss_a: float,
    lags: range,
    *,
    damping: float = 0.1,
) -> Deconvolved:
    """With a Wiener filter centred on the source's peak. Lag zero is the filtered source's peak."""
    n_fft = fft.next_fast_len(3 * _checked_length(responses, source, lags), real=True)
    omega = 2 * np.pi * fft.rfftfreq(n_fft, dt_s)
    # With equal room on both sides, the filter also undoes a source whose energy comes late.
    spike_at = np.abs(source[None]).argmax(axis=1) + len(source) // 4
    inverse = fft.rfft(spiking_filters(source[None], damping, spike_at)[0], n_fft)
    spike = fft.rfft(source, n_fft) * inverse * gaussian_response(omega, gauss_a, dt_s)
    inverse *= np.exp(1j * omega * dt_s * fft.irfft(spike, n_fft).argmax())
    return _through(inverse, n_fft, responses, source, dt_s, gauss_a, lags)


def spiking_filters(sources: Floats, damping: float, spikes: Ints | None = None) -> Floats:
    """For each row, the Wiener filter of half its length that best turns it into a spike.

    By default the spike is at the row's centre of mass, or else at the filter's end, as in GC_SRF.
    The autocorrelation at lag zero is multiplied by 1 + `damping`.
    """
    n_samples = sources.shape[1]
    length, n_fft = n_samples // 2, fft.next_fast_len(3 * n_samples // 2, real=True)
    autocorrelations = fft.irfft(np.abs(fft.rfft(sources, n_fft)) ** 2, n_fft)[:, :length].copy()
    autocorrelations[:, 0] *= 1 + damping
    if spikes is None:
        mass = np.abs(sources)
        centres = np.round(mass @ np.arange(n_samples) / mass.sum(axis=1)).astype(int)
        spikes = np.minimum(centres, length - 1)
    taken = spikes[:, None] - np.arange(length)
    inside = (taken >= 0) & (taken < n_samples)
    return _levinson(autocorrelations, np.take_along_axis(sources, taken * inside, 1) * inside)


@compiled
def _levinson(autocorrelations: Floats, wanted: Floats) -> Floats:
    """Solve each row's Toeplitz system. Unlike SciPy's, every inner loop here vectorises."""
    n = wanted.shape[1]
    solutions = np.zeros_like(wanted)
    for row in range(len(wanted)):
        solution, mirrored = solutions[row], autocorrelations[row, ::-1].copy()
        # The prediction-error filter grows to the right, and its mirror image to the left.
        forward, room = np.zeros(n), np.zeros(n)
        forward[0] = room[-1] = 1.0
        error = mirrored[-1]
        solution[0] = wanted[row, 0] / error
        for k in range(1, n):
            lagged, backward = mirrored[n - 1 - k :], room[n - 1 - k :]
            predicted = reached = 0.0
            for j in range(k):
                predicted += forward[j] * lagged[j]
                reached += solution[j] * lagged[j]
            reflection = -predicted / error
            error *= 1 - reflection**2
            step = (wanted[row, k] - reached) / error
            for j in range(k + 1):
                ahead, behind = forward[j], backward[j]
                forward[j], backward[j] = ahead + reflection * behind, behind + reflection * ahead
                solution[j] += step * (behind + reflection * ahead)
    return solutions


def _through(
    inverse: Complexes,
    n_fft: int,
    responses: Floats,
    source: Floats,
    dt_s: float,
    gauss_a: float,
    lags: range,
) -> Deconvolved:
    """Apply the spectrum of a filter that undoes the source."""
    pulse = gaussian_response(2 * np.pi * fft.rfftfreq(n_fft, dt_s), gauss_a, dt_s)
    source_spectrum, response_spectra = fft.rfft(source, n_fft), fft.rfft(responses, n_fft)
    ratios = fft.irfft(response_spectra * inverse * pulse, n_fft)
    itself = fft.irfft((source_spectrum * inverse).real * pulse, n_fft)[: max(lags.stop, 1)]

    # Over all lags a division fits anything, even noise; only the lags that are kept count.
    kept = np.arange(lags.start, lags.stop)
    windowed = np.zeros_like(ratios)
    windowed[:, kept] = ratios[:, kept]
    observed = response_spectra * pulse
    misfit = _energy(observed - fft.rfft(windowed) * source_spectrum, n_fft)
    energies = _energy(observed, n_fft)
    unexplained = np.divide(misfit, energies, out=np.ones_like(misfit), where=energies > 0)
    return Deconvolved(ratios[:, kept] / itself[0], 100 * (1 - unexplained), itself / itself[0])


def _checked_length(responses: Floats, source: Floats, lags: range) -> int:
    if responses.ndim != 2 or responses.shape[1:] != source.shape:
        raise ValueError("responses must have one row for each trace, as long as the source")
    if not (np.isfinite(responses).all() and np.isfinite(source).all() and source.any()):
        raise ValueError("the traces must be finite, and the source not all zero")
    if lags.step != 1 or not -len(source) < lags.start < lags.stop <= len(source):
        raise ValueError("the lags must be consecutive and shorter than the traces")
    return len(source)


def _energy(spectra: Floats, n_fft: int) -> Floats:
    """The sum of squares of each real trace, from its one-sided spectrum."""
    power = np.abs(spectra) ** 2
    unpaired = power[:, 0] + (power[:, -1] if n_fft % 2 == 0 else 0)
    return np.asarray((2 * power.sum(axis=1) - unpaired) / n_fft)


@compiled
def _place_spikes(
    correlation: Floats,
    autocorrelation: Floats,
    percent_per_unit: float,
    max_spikes: int,
    min_improvement_percent: float,
) -> tuple[Floats, float]:
    """Each spike takes a shifted autocorrelation off the correlation: no transform is needed."""
    n = len(correlation)
    spikes = np.zeros(n)
    # Without their sign bit floats sort as integers, whose maximum the compiler can vectorise.
    # The lowest bits make way for the index, so that one pass finds both.
    bits = correlation.view(np.int64)
    index_mask = (1 << int(np.ceil(np.log2(n + 1)))) - 1
    magnitude_mask = 0x7FFFFFFFFFFFFFFF & ~index_mask
    fit_percent, largest = 0.0, 0
    for k in range(n):
        largest = max(largest, (bits[k] & magnitude_mask) | k)
    for _ in range(max_spikes):
        lag = largest & index_mask
        amplitude = correlation[lag]
        spikes[lag] += amplitude
        improvement_percent = percent_per_unit * amplitude**2
        fit_percent += improvement_percent
        if improvement_percent < min_improvement_percent:
            break
        shifted = autocorrelation[n - 1 - lag : 2 * n - 1 - lag]
        largest = 0
        for k in range(n):
            rest = np.float64(correlation[k] - amplitude * shifted[k])
            correlation[k] = rest
            largest = max(largest, (int(rest.view(np.int64)) & magnitude_mask) | k)
    return spikes, fit_percent
