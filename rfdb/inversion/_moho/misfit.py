"""How well models explain a station's response, and the descent to the best ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft, ndimage
from rfdb.inversion._moho.continuation import fill_waves, split_spectra
from rfdb.inversion._moho.models import (
    Shape,
    Source,
    cover_layers,
    interfaces_of,
    scales_and_tilts,
)
from rfdb.numerics import Complexes, Floats
from rfdb.receiver._response import GroupResponse
from rfdb.receiver.traces import Trace

DT_S, N_FFT = 0.25, 256
N_FREQUENCIES = 112
OMEGA = 2 * np.pi * np.arange(N_FREQUENCIES) / (N_FFT * DT_S)
START_S = -2.0
TIME_S = START_S + DT_S * np.arange(N_FFT)

_LAST_S, _FADING_S = 48.0, 3.0
# What flat layers cannot explain is mostly scattering, which dies away after P.
_ENVELOPES = np.array(
    [
        late + np.exp(-np.maximum(TIME_S, 0) / decay_s)
        for late in (0.25, 0.06, 1.0, 10.0)
        for decay_s in (10.0, 5.0, 20.0)
    ]
)
_LOWEST_RAD_S, _NOISE_SMOOTHING_RAD_S = 0.25, 0.45
# No Earth is fitted more closely than this share of the direct wave on Z.
_LEAST_RESIDUAL = 0.004
# A flat trace with no pulse, which shows what the continuation does to noise.
_FLAT = np.array([np.ones(N_FREQUENCIES), np.zeros(N_FREQUENCIES)])
_DIFFERENCE_STEP = 0.002
_LARGEST_ELEMENT = 4.5


@dataclass(frozen=True, eq=False)
class Fitted:
    """The best model near some start."""

    shape: Shape
    x: Floats
    energy: float
    curvature: Floats
    """JᵀJ of the weighted residuals."""

    def log_evidence(self, n_independent: float) -> float:
        """By Laplace's approximation, with the unknown size of the noise integrated out."""
        _, log_volume = np.linalg.slogdet(self.precision(n_independent))
        return float(-(n_independent * np.log(self.energy) + self.x @ self.x + log_volume) / 2)

    def precision(self, n_independent: float) -> Floats:
        return np.eye(len(self.x)) + self.curvature * n_independent / self.energy


class Misfit:
    """The weighted energy of the upgoing S that a model leaves.

    The residual counts as `n_independent` values of unknown variance, so the log-likelihood is
    -n_independent / 2 times the logarithm of the energy.
    """

    def __init__(self, groups: Sequence[GroupResponse], source: Source, vp_km_s: float) -> None:
        self.source, self.vp_km_s = source, vp_km_s
        self.slowness_s_km = np.array([group.rf.slowness_s_km for group in groups])
        self.n_independent = 80.0
        self._spectra = np.array([_spectra(group) for group in groups])
        self._windows = (
            np.array([_window(group) for group in groups]) * _group_weights(groups)[:, None]
        )
        self._set_noise(OMEGA / np.hypot(OMEGA, _LOWEST_RAD_S), _ENVELOPES[0])

    def _set_noise(self, gains: Floats, envelope: Floats) -> None:
        spectra = self._spectra * gains
        pulse_power = np.mean(np.abs(spectra[:, 1]) ** 2, axis=0)
        self._band = (pulse_power / pulse_power.sum()).astype(np.float32)
        self._data = split_spectra(np.concatenate([spectra, [_FLAT]]))
        self._gains = gains
        weights = self._windows / envelope
        self.weights = (weights / weights.sum()).astype(np.float32)
        self._n_used = int(np.flatnonzero(self.weights.any(axis=0))[-1]) + 1
        self._roots = np.sqrt(self.weights[:, : self._n_used])

    def learn_noise(self, fit: Fitted) -> None:
        """Weigh down the times and frequencies at which this model leaves the most."""
        traces = fft.irfft(self.waves(fit.x[None], fit.shape, 1)[0, :, 0])
        shares = self._windows.sum(axis=0) / self._windows.sum()
        squares = np.sum(self._windows * traces**2, axis=0) / self._windows.sum()
        costs = np.log(np.sum(squares / _ENVELOPES, axis=1)) + np.log(_ENVELOPES) @ shares
        envelope = _ENVELOPES[costs.argmin()]

        spectra = fft.rfft(traces * np.sqrt(self._windows / envelope))[:, :N_FREQUENCIES]
        sigma = _NOISE_SMOOTHING_RAD_S / OMEGA[1]
        power, band = ndimage.gaussian_filter1d(
            [np.sum(np.abs(spectra) ** 2, axis=0), self._band], sigma, mode="mirror"
        )
        level = power / (band + 1e-6 * band.max()) + 1e-30
        # Quiet frequencies are raised only a little, since the model is least exact at high ones.
        usual = np.exp(self._band @ np.log(level))
        self._set_noise(self._gains * np.sqrt(1.5 / (0.5 + level / usual)), envelope)

    def _continued(
        self, data: Floats, slowness_s_km: Floats, x: Floats, shape: Shape, n_waves: int
    ) -> Complexes:
        out = np.zeros((len(x), len(data), n_waves, N_FFT // 2 + 1, 2), np.float32)
        fill_waves(
            data,
            slowness_s_km,
            OMEGA[1],
            self.vp_km_s,
            *scales_and_tilts(x, self.source),
            cover_layers(x, shape.cover),
            interfaces_of(x, shape),
            out,
        )
        return out.view(np.complex64)[..., 0]

    def waves(self, x: Floats, shape: Shape, n_waves: int = 4) -> Complexes:
        """As (model, group, wave, frequency). The first wave is the residual.

        They are scaled so that the continuation neither raises nor lowers noise on the whole.
        Otherwise a false sediment could pass as a filter that quietens it.
        """
        slowness_s_km = np.append(self.slowness_s_km, self.slowness_s_km.mean())
        waves = self._continued(self._data, slowness_s_km, x, shape, n_waves)
        log_gains = np.log(np.abs(waves[:, -1, 0, :N_FREQUENCIES]) + 1e-6) @ self._band
        waves *= np.exp(-log_gains)[:, None, None, None]
        return waves[:, :-1]

    def modelled(self, fit: Fitted) -> list[Trace]:
        """For each group, the response that would leave this model no residual."""
        of_pulse = self._spectra * [[0], [1]]
        flat = np.broadcast_to(_FLAT, of_pulse.shape)
        offsets, gains = (
            self._continued(split_spectra(data), self.slowness_s_km, fit.x[None], fit.shape, 1)[
                0, :, 0, :N_FREQUENCIES
            ]
            for data in (of_pulse, flat)
        )
        traces = 2 * fft.irfft(-offsets / gains, 2 * N_FFT)
        return [Trace(START_S, DT_S / 2, trace[: 2 * self._n_used]) for trace in traces]

    def residuals(self, x: Floats, shape: Shape) -> Floats:
        """Weighted, with the groups of each model end to end."""
        traces = fft.irfft(self.waves(x, shape, 1)[:, :, 0])[..., : self._n_used]
        return np.asarray((traces * self._roots).reshape(len(x), -1))

    def energies(self, residuals: Floats) -> Floats:
        sums = np.einsum("...i,...i", residuals, residuals).astype(float)
        return np.asarray(np.nan_to_num(sums, nan=1e30) + _LEAST_RESIDUAL**2)

    def costs(self, x: Floats, shape: Shape) -> Floats:
        """Twice the negative logarithm of the posterior."""
        energies = self.energies(self.residuals(x, shape))
        return np.asarray(self.n_independent * np.log(energies) + np.sum(x**2, axis=1))

    def descend(self, starts: Floats, shape: Shape, n_steps: int = 12) -> list[Fitted]:
        """Levenberg-Marquardt from all the starts together."""
        x = np.clip(starts, -_LARGEST_ELEMENT, _LARGEST_ELEMENT)
        n_elements = x.shape[1]
        identity, dampings = np.eye(n_elements), np.array([0.0, 8.0, 100.0, 2000.0])
        nudges = _DIFFERENCE_STEP * np.vstack([np.zeros(n_elements), identity])
        energies, curvatures = np.empty(len(x)), np.empty((len(x), n_elements, n_elements))
        moving = np.arange(len(x))
        for step in range(n_steps + 1):
            own = x[moving]
            residuals = self.residuals((own[:, None] + nudges).reshape(-1, n_elements), shape)
            residuals = residuals.reshape(len(own), n_elements + 1, -1)
            jacobians = (residuals[:, 1:] - residuals[:, :1]) / np.float32(_DIFFERENCE_STEP)
            energies[moving] = self.energies(residuals[:, 0])
            curvatures[moving] = jacobians @ jacobians.swapaxes(1, 2)
            if step == n_steps:
                break
            weights = (self.n_independent / energies[moving])[:, None, None]
            slopes = weights * (jacobians @ residuals[:, 0, :, None]) + own[..., None]
            precisions = weights * curvatures[moving] + identity
            damped = precisions[:, None] + dampings[:, None, None] * identity
            trials = own[:, None] - np.linalg.solve(damped, slopes[:, None])[..., 0]
            trials = np.clip(trials, -_LARGEST_ELEMENT, _LARGEST_ELEMENT)
            costs = self.costs(trials.reshape(-1, n_elements), shape).reshape(len(own), -1)
            present = self.n_independent * np.log(energies[moving]) + np.sum(own**2, axis=1)
            gains = costs.min(axis=1) < present - 0.1
            x[moving[gains]] = trials[np.arange(len(own)), costs.argmin(axis=1)][gains]
            if not len(moving := moving[gains]):
                break
        return [Fitted(shape, *own) for own in zip(x, energies, curvatures, strict=True)]


def _spectra(group: GroupResponse) -> Complexes:
    """Of the trace and its pulse, as samples every `DT_S` from `START_S` would give them."""
    rf, pulse = group.rf, group.pulse
    fade_in = np.clip((rf.time_s - max(rf.start_s, -8.0)) / 1.5, 0, 1)
    fade_out = np.clip((min(rf.end_s, _LAST_S + _FADING_S) - rf.time_s) / _FADING_S, 0, 1)
    n_fft = round(N_FFT * DT_S / rf.dt_s)
    windowed = np.roll(
        np.pad(rf.samples * fade_in * fade_out, (0, 2 * n_fft - len(rf.samples))),
        round(rf.start_s / rf.dt_s),
    )
    half = pulse.samples * np.clip((20.0 - pulse.time_s) / 10.0, 0, 1)
    spectra = [fft.rfft(windowed)[::2], 2 * fft.rfft(half, n_fft).real - half[0]]
    shift = np.exp(1j * OMEGA * START_S) * rf.dt_s / DT_S
    return np.asarray(np.array(spectra)[:, :N_FREQUENCIES] * shift)


def _window(group: GroupResponse) -> Floats:
    last_s = min(group.rf.end_s - _FADING_S / 2, _LAST_S)
    return np.asarray(np.clip((last_s - TIME_S) / _FADING_S, 0, 1))


def _group_weights(groups: Sequence[GroupResponse]) -> Floats:
    """By each group's own errors, and as much again for what they share."""
    errors = [group.standard_errors for group in groups if group.standard_errors is not None]
    if len(errors) == len(groups):
        variances = np.array([np.mean(own**2) for own in errors])
    else:
        variances = np.array([1 / group.n_traces for group in groups])
    return np.asarray(1 / (variances + np.median(variances) + 1e-12))
