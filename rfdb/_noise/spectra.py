"""From a sensor's raw records to the normalised, whitened spectrum of each window."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfdb._noise.instruments import velocity_filter
from rfdb._noise.recipe import Recipe
from rfdb._scipy import fft, ndimage
from rfdb.numerics import Bools, Complexes, Floats, compiled
from rfdb.receiver.traces import Trace

_TAPER_SHARE = 0.04
_LEAST_COVERED_SHARE = 0.8
_SHORTEST_PIECE = 32
_SMOOTHED_BINS = 21
_CLIP_RMS = 3.0
# Gaps and tapered ends are not raised by more than this above the rest of a window.
_MOST_GAIN = 3.0
# In samples of the correlation: the error of timing that is neglected.
_TIMING_TOLERANCE = 0.01
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class Record:
    """One channel's unbroken runs, in any order. They may overlap and differ in rate."""

    runs: Sequence[Trace]
    response: Floats
    """Counts for each m of displacement, as `sampled_response` gives it."""
    direction: tuple[float, ...]
    """The cosines between its axis and up, or between its axis and north and east."""


class Windows(NamedTuple):
    spectra: Complexes
    """By component (Z, or N and E), window and frequency. They are zero for unused windows."""
    is_used: Bools
    n_transients: int
    """Of the windows that were left out for their amplitude."""


def window_spectra(
    records: Sequence[Record], start_s: float, n_windows: int, recipe: Recipe
) -> Windows:
    """Of a vertical, or of two horizontals, which share their weights so that they can be rotated.

    The windows follow each other from `start_s` on. The product of a spectrum with its conjugate
    transforms to a correlation of about 1 at zero lag.
    """
    rate_hz = min((1 / run.dt_s for record in records for run in record.runs), default=np.inf)
    raw, covered = zip(*(_velocity(r, start_s, n_windows, recipe) for r in records), strict=True)
    unmixing = np.linalg.inv([record.direction for record in records]).astype(np.float32)
    weights = unmixing[:, :, None, None] * recipe.passband(recipe.n_window, rate_hz)
    spectra = weights[:, 0] * raw[0]
    if len(raw) > 1:
        spectra += weights[:, 1] * raw[1]
    is_sound = np.all(covered, axis=0)
    is_used = is_sound & ~_are_transients(spectra, is_sound, recipe.max_amplitude_ratio)

    passband = recipe.passband(recipe.n_fft, rate_hz)
    found = np.zeros((len(records), n_windows, len(passband)), np.complex64)
    if not passband.any():
        return Windows(found, np.zeros(n_windows, bool), 0)
    if is_used.any():
        samples = _normalised(spectra[:, is_used], recipe, rate_hz)
        padded = fft.rfft(samples, recipe.n_fft)[..., : len(passband)]
        n_bins = _SMOOTHED_BINS if recipe.whitening == "smooth" else 1
        scale = np.float32(np.sqrt(recipe.n_fft * len(records) / 2 / np.sum(passband**2)))
        found[:, is_used] = padded * (scale * passband / _amplitude(padded, n_bins))
    return Windows(found, is_used, int(np.sum(is_sound & ~is_used)))


def _velocity(
    record: Record, start_s: float, n_windows: int, recipe: Recipe
) -> tuple[Complexes, Bools]:
    """The windows' spectra of ground velocity in nm/s, and whether enough of each was recorded."""
    n_bins = len(recipe.passband(recipe.n_window))
    frequency_hz = np.arange(n_bins) / recipe.window_s
    spectra, covered_s = np.zeros((n_windows, n_bins), np.complex64), np.zeros(n_windows)
    for run in _joined(record.runs, recipe):
        run = _fitting_windows(run, recipe)
        n_samples = round(recipe.window_s / run.dt_s)
        first = max(int((run.start_s - start_s) // recipe.window_s), 0)
        last = min(int((run.end_s - start_s) // recipe.window_s), n_windows - 1)
        if last < first:
            continue
        # Each window starts at the nearest sample, and the rest of the shift is made in phase.
        lead = (start_s - run.start_s) / run.dt_s + n_samples * first
        n_taper = max(round(_TAPER_SHARE * n_samples), 1)
        cut = np.zeros((last + 1 - first, n_samples), np.float32)
        counts = _cut_windows(np.asarray(run.samples, float), round(lead), _ramp(n_taper), cut)
        own = fft.rfft(cut)[:, :n_bins]
        shift = np.exp(2j * np.pi * frequency_hz * (lead - round(lead)) * run.dt_s) * run.dt_s
        spectra[first : last + 1, : own.shape[1]] += own * shift[: own.shape[1]].astype("c8")
        covered_s[first : last + 1] += counts * run.dt_s
    spectra *= _to_velocity(np.asarray(record.response, float).tobytes(), n_bins, recipe.window_s)
    return spectra, covered_s >= _LEAST_COVERED_SHARE * recipe.window_s


@lru_cache(maxsize=32)
def _to_velocity(response: bytes, n_bins: int, window_s: float) -> Complexes:
    to_m_s = velocity_filter(np.frombuffer(response), np.arange(n_bins) / window_s)
    return (1e9 * to_m_s).astype(np.complex64)


def _joined(runs: Sequence[Trace], recipe: Recipe) -> list[Trace]:
    """Without overlaps, and in one piece wherever a run goes on from the one before."""
    groups: list[list[Trace]] = []
    end_s = -np.inf
    for run in sorted(runs, key=lambda run: (run.start_s, -run.end_s)):
        n_repeated = int(max(np.floor((end_s - run.start_s) / run.dt_s + 0.5) + 1, 0))
        if n_repeated >= len(run.samples):
            continue
        run = Trace(run.start_s + n_repeated * run.dt_s, run.dt_s, run.samples[n_repeated:])
        if groups and _continues(groups[-1], run, recipe):
            groups[-1].append(run)
        else:
            groups.append([run])
        end_s = run.end_s
    return [
        Trace(group[0].start_s, group[0].dt_s, np.concatenate([run.samples for run in group]))
        if len(group) > 1
        else group[0]
        for group in groups
    ]


def _continues(group: list[Trace], run: Trace, recipe: Recipe) -> bool:
    dt_s = group[0].dt_s
    next_s = group[0].start_s + dt_s * sum(len(own.samples) for own in group)
    error_s = abs(run.start_s - next_s) + abs(run.dt_s - dt_s) * len(run.samples)
    return error_s < min(_TIMING_TOLERANCE * recipe.dt_s, dt_s / 2)


def _fitting_windows(run: Trace, recipe: Recipe) -> Trace:
    """The run at a rate that gives each window a whole number of samples."""
    n_samples = round(recipe.window_s / run.dt_s)
    dt_s = recipe.window_s / max(n_samples, 1)
    if abs(dt_s - run.dt_s) * len(run.samples) < _TIMING_TOLERANCE * recipe.dt_s:
        return Trace(run.start_s, dt_s, run.samples)
    n_new = int((run.end_s - run.start_s) / dt_s) + 1
    return Trace(run.start_s, dt_s, run.resampled(run.start_s, dt_s, n_new))


def _ramp(n_samples: int) -> Floats:
    return np.asarray(np.sin(np.pi / 2 * (np.arange(n_samples) + 0.5) / n_samples) ** 2, np.float32)


@compiled
def _cut_windows(samples: Floats, first: int, ramp: Floats, windows: Floats) -> Floats:
    """Fill the windows from sample `first` on, detrended and tapered. Returns their counts.

    A window stays empty if its samples are constant or not all finite.
    """
    n_windows, length = windows.shape
    counts = np.zeros(n_windows)
    for w in range(n_windows):
        offset = first + w * length
        own = samples[max(offset, 0) : max(offset + length, 0)]
        n = len(own)
        if n < _SHORTEST_PIECE:
            continue
        total = moment = change = 0.0
        for i in range(n):
            total += own[i]
            moment += (i - (n - 1) / 2) * own[i]
            change += abs(own[i] - own[0])
        if not 0 < change < np.inf:
            continue
        mean, slope = total / n, 12 * moment / (n * (n * n - 1.0))
        cut = windows[w, max(-offset, 0) :]
        for i in range(n):
            cut[i] = own[i] - mean - slope * (i - (n - 1) / 2)
        # A short piece between two gaps gets a shorter taper.
        n_taper = min(len(ramp), n // 8)
        for i in range(n_taper):
            cut[i] *= ramp[i * len(ramp) // n_taper]
            cut[n - 1 - i] *= ramp[i * len(ramp) // n_taper]
        counts[w] = n
    return counts


def _are_transients(spectra: Complexes, is_sound: Bools, max_ratio: float | None) -> Bools:
    """Windows in which some octave is far stronger than in most, as after an earthquake."""
    if max_ratio is None or not is_sound.any():
        return np.zeros(len(is_sound), bool)
    n_bins = spectra.shape[-1]
    # Narrower bands would exceed the limit by chance.
    edges = [0, *(2**power for power in range(6, 30) if 2**power < n_bins / 1.4)]
    octaves = np.add.reduceat(np.abs(spectra).sum(axis=0), edges, axis=1)
    return np.asarray((octaves > max_ratio * np.median(octaves[is_sound], axis=0)).any(axis=1))


def _amplitude(values: Complexes | Floats, n_smoothed: int) -> Floats:
    """The running mean along the last axis of the length of the components' vector."""
    length = np.abs(values[0])
    if len(values) > 1:
        length = np.hypot(length, np.abs(values[1]))
    if n_smoothed > 1:
        length = ndimage.uniform_filter1d(length, n_smoothed)
    return np.asarray(np.maximum(length, _TINY))


def _normalised(spectra: Complexes, recipe: Recipe, rate_hz: float) -> Floats:
    """The windows' samples, with their amplitudes evened out in time."""
    if recipe.normalisation == "running-mean":
        # Whitened first, or the microseisms would hide an earthquake's longer periods.
        passband = recipe.passband(recipe.n_window, rate_hz)
        spectra = spectra * (passband / _amplitude(spectra, _SMOOTHED_BINS))
    samples: Floats = fft.irfft(spectra, recipe.n_window)
    if recipe.normalisation == "none":
        return samples
    if recipe.normalisation == "running-mean":
        level = _amplitude(samples, int(0.5 / recipe.band_hz[0] / recipe.dt_s) | 1)
        level = np.maximum(level, level.mean(axis=1, keepdims=True) / _MOST_GAIN)
    else:
        level = _amplitude(samples, 1)
        if recipe.normalisation == "clip":
            level = np.maximum(level, _CLIP_RMS * np.sqrt(np.mean(level**2, 1, keepdims=True)))
    samples /= level
    ramp = _ramp(max(round(_TAPER_SHARE * recipe.n_window), 1))
    samples[..., : len(ramp)] *= ramp
    samples[..., -len(ramp) :] *= ramp[::-1]
    return samples
