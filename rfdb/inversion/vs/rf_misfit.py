"""The misfit of layered models to radial receiver functions, and the likelihood behind it.

Traces are stacked without moveout in a few narrow groups of slowness, and each group has its own
synthetic, so multiples stay aligned.

Filtered samples are not independent, but their cosine transform nearly is. Its coefficients are
kept where the Gaussian passes them, divided by the Gaussian, and gathered in bands of frequency.
Each band has its own unknown noise variance, and integrating those out leaves

    log L = -Σ (n/2) log(sum of squared residuals + a floor)

over the bands, each of n coefficients. The mean of the slowness groups and their differences have
separate bands, since what a flat model cannot explain is common to all groups. Traces of several
Gaussian widths come from the same records, so they share one weight where their bands overlap.

Noise on the vertical lowers the amplitude of a receiver function. Stacking does not remove this
bias, and it would be mistaken for a slow crust. So each band also has an uncertain gain: the part
of the residual that has the shape of the synthetic gets less weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rfdb.forward.gradients import prf_spectra
from rfdb.inversion.rf_data import mean_pulse_spectrum, nearest_groups, slowness_groups
from rfdb.numerics import Floats, Ints, compiled
from rfdb.receiver.traces import ReceiverFunction, Trace

# Residuals are fitted up to ω = 3a, where the Gaussian is 0.1. Synthetics are computed up to ω =
# 5a, where it is 0.002.
_FITTED_OMEGA, _COMPUTED_OMEGA = 3.0, 5.0
_MIN_BAND_SIZE = 10
# The noise in a band is taken to be at least this fraction of its signal.
NOISE_FLOOR = 0.02
# Slowness groups are added until the latest arrivals in each scatter by less than this over a.
_MAX_SMEAR = 0.27
_PERIOD_PER_WINDOW = 2.6


@dataclass(frozen=True)
class Fit:
    """One stack and its synthetic."""

    gauss_a: float
    slowness_s_km: float
    n_traces: int
    observed: Trace
    predicted: Floats


@dataclass(frozen=True)
class _Stacks:
    """The traces of one Gaussian, by slowness group."""

    gauss_a: float
    groups: list[int]
    n_traces: Floats
    observed: Floats
    """The stacks, as (group, time)."""
    pulses: list[Sequence[Trace | None]]
    smear: Floats
    """Each group's scatter of arrival times, as a fraction of the time."""


class RfMisfit:
    """The misfit of a batch of models: residual over signal, as a geometric mean over the bands.

    It is 1 for a model that explains nothing, and falls towards 0 as the fit improves. The
    log-likelihood is -`n_independent` · log(misfit).
    """

    _BAND_EDGES_RAD_S: tuple[float, ...] = (1.5, 3.0, 5.0, 8.0, 13.0)
    # A time changes by the fraction p·Δp times this. It is 25 for Ps and PpPs, and 14 for PpSs.
    _MOVEOUT_KM2_S2 = 20.0

    def __init__(
        self,
        rfs: Mapping[float, Sequence[ReceiverFunction]],
        window_s: tuple[float, float],
        max_groups: int = 3,
        amplitude_error: float = 0.0,
    ) -> None:
        """`rfs` are keyed by Gaussian width. They must have no moveout, and cover the window."""
        self._largest_a, self._amplitude_error = max(rfs), amplitude_error
        self._dt_s = 0.25 / self._largest_a
        first, end = np.ceil(window_s[0] / self._dt_s), window_s[1] / self._dt_s
        self._time_s = np.arange(first, end) * self._dt_s
        slownesses = np.array([rf.slowness_s_km for traces in rfs.values() for rf in traces])
        tolerance = _MAX_SMEAR / (
            self._largest_a * window_s[1] * self._MOVEOUT_KM2_S2 * slownesses.mean()
        )
        self.slowness_s_km = slowness_groups(slownesses, tolerance, max_groups)
        self._stacks = [self._stack(a, rfs[a]) for a in sorted(rfs)]
        self._period_s = _PERIOD_PER_WINDOW * (window_s[1] - window_s[0])

        omega = np.pi * np.arange(len(self._time_s)) / (len(self._time_s) * self._dt_s)
        sharing = np.sum([omega <= _FITTED_OMEGA * a for a in rfs], axis=0)
        operators, observed, bands, weights = [], [], [], []
        for number, stacks in enumerate(self._stacks):
            kept = omega <= _FITTED_OMEGA * stacks.gauss_a
            whitening = np.exp(omega[kept] ** 2 / (4 * stacks.gauss_a**2))
            rotation = _mean_and_differences(stacks.n_traces)
            synthesis = self._synthesis(stacks, self._period_s)
            by_group = fft.dct(synthesis, norm="ortho")[..., kept] * whitening
            operator = np.zeros(
                (len(self.slowness_s_km), by_group.shape[1], len(rotation), kept.sum())
            )
            operator[stacks.groups] = np.einsum("rg,gfc->gfrc", rotation, by_group)
            operators.append(operator.reshape(len(operator) * by_group.shape[1], -1))
            observed.append(
                (rotation @ fft.dct(stacks.observed, norm="ortho")[:, kept] * whitening).ravel()
            )
            band = _bands(omega[kept], self._BAND_EDGES_RAD_S) + 2 * number * len(omega)
            bands += [band] + [band + len(omega)] * (len(rotation) - 1)
            weights += [1 / sharing[kept]] * len(rotation)
        # One matrix maps the spectra of all groups to the weighted coefficients, sorted by band.
        order = np.argsort(np.concatenate(bands), kind="stable")
        weight = np.concatenate(weights)[order]
        self._operator = np.ascontiguousarray(
            np.hstack(operators)[:, order] * np.sqrt(weight), np.float32
        )
        self._observed = np.concatenate(observed)[order] * np.sqrt(weight)
        starts = np.unique(np.concatenate(bands)[order], return_index=True)[1]
        self._band_edges = np.append(starts, len(order))
        self._band_sizes = np.add.reduceat(weight, starts)
        self.n_independent = float(weight.sum())
        signal = np.add.reduceat(self._observed**2, starts)
        self._floors = NOISE_FLOOR**2 * np.maximum(signal, 1e-3 * signal.max())
        self._null_deviance = float(self._band_sizes @ np.log(signal + self._floors))

    def __call__(self, models: Floats) -> Floats:
        """Each row of `models` is a gradient model, flattened."""
        predicted = self._spectra(models, self._period_s).reshape(len(models), -1) @ self._operator
        bands = (self._band_edges, self._band_sizes, self._floors)
        deviance = _deviance(predicted, self._observed, *bands, self._amplitude_error)
        return np.asarray(np.exp((deviance - self._null_deviance) / (2 * self.n_independent)))

    def log_likelihood(self, misfits: Floats) -> Floats:
        return np.asarray(-self.n_independent * np.log(misfits))

    def fits(self, model: Floats, long_transform: bool = True) -> list[Fit]:
        """A model's synthetics, by default with a transform long enough for any reverberation."""
        period_s = self._period_s * (6 if long_transform else 1)
        (spectra,) = self._spectra(model.reshape(1, -1), period_s)
        return [
            Fit(
                stacks.gauss_a,
                float(self.slowness_s_km[group]),
                int(n_traces),
                Trace(float(self._time_s[0]), self._dt_s, observed),
                spectra[group] @ synthesis,
            )
            for stacks in self._stacks
            for group, n_traces, observed, synthesis in zip(
                stacks.groups,
                stacks.n_traces,
                stacks.observed,
                self._synthesis(stacks, period_s),
                strict=True,
            )
        ]

    def _frequencies(self, period_s: float) -> Floats:
        step = 2 * np.pi / period_s
        return step * np.arange(16 * round(_COMPUTED_OMEGA * self._largest_a / step / 16 + 0.3))

    def _spectra(self, models: Floats, period_s: float) -> Floats:
        omega, layered = self._frequencies(period_s), models.reshape(len(models), -1, 4)
        spectra = self._forward(layered, omega[1], len(omega))
        return spectra.reshape(len(models), len(self.slowness_s_km), -1)

    def _forward(self, models: Floats, omega_step: float, n_frequencies: int) -> Floats:
        return prf_spectra(models, self.slowness_s_km, self._largest_a, omega_step, n_frequencies)

    def _stack(self, gauss_a: float, rfs: Sequence[ReceiverFunction]) -> _Stacks:
        slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
        nearest = nearest_groups(slowness_s_km, self.slowness_s_km)
        groups = np.unique(nearest).tolist()
        members = [[rf for rf, own in zip(rfs, nearest, strict=True) if own == g] for g in groups]
        observed = np.array(
            [np.mean([rf.at(self._time_s) for rf in own], axis=0) for own in members]
        )
        if not (np.isfinite(observed).all() and observed.any()):
            raise ValueError("every receiver function must cover the window, and not all be zero")
        return _Stacks(
            gauss_a,
            groups,
            np.array([len(own) for own in members], float),
            observed,
            [[rf.pulse for rf in own] for own in members],
            np.array([self._time_scatter(slowness_s_km[nearest == g], g) for g in groups]),
        )

    def _time_scatter(self, slowness_s_km: Floats, group: int) -> float:
        centre_s_km = self.slowness_s_km[group]
        spread_s_km = np.sqrt(np.mean((slowness_s_km - centre_s_km) ** 2))
        return float(self._MOVEOUT_KM2_S2 * centre_s_km * spread_s_km)

    def _synthesis(self, stacks: _Stacks, period_s: float) -> Floats:
        """Return the matrices (group, spectrum, time) that turn a spectrum into a stacked trace."""
        omega = self._frequencies(period_s)
        phase = np.outer(omega, self._time_s)
        matrices = []
        for pulses, smear in zip(stacks.pulses, stacks.smear, strict=True):
            spectrum = mean_pulse_spectrum(pulses, stacks.gauss_a, omega)
            weight = spectrum * np.where(omega > 0, 2, 1) / period_s
            blurred = weight[:, None] * np.exp(1j * phase - (smear * phase) ** 2 / 2)
            matrices.append(np.vstack([blurred.real, -blurred.imag]))
        return np.array(matrices)


@compiled
def _deviance(
    predicted: Floats,
    observed: Floats,
    edges: Ints,
    sizes: Floats,
    floors: Floats,
    gain_error: float,
) -> Floats:
    """-2 log L of each row, up to a constant."""
    deviance = np.zeros(len(predicted))
    for i in range(len(predicted)):
        for band, size in enumerate(sizes):
            misfit, overlap, power = floors[band], 0.0, 1e-30
            for k in range(np.uint64(edges[band]), np.uint64(edges[band + 1])):
                value = np.float64(predicted[i, k])
                misfit += (observed[k] - value) ** 2
                overlap += (observed[k] - value) * value
                power += value**2
            along = overlap**2 / power
            slack = 1 + gain_error**2 * power * size / (misfit - along)
            deviance[i] += size * np.log(misfit - along + along / slack) + np.log(slack)
    return deviance


def _mean_and_differences(n_traces: Floats) -> Floats:
    """Return the matrix that turns group means into their mean and contrasts, of equal noise."""
    scale = np.sqrt(n_traces / n_traces.sum())
    basis, _ = np.linalg.qr(np.column_stack([scale, np.eye(len(scale))[:, :-1]]))
    return np.asarray(basis.T * scale)


def _bands(omega_rad_s: Floats, edges_rad_s: Sequence[float]) -> Floats:
    """Return each frequency's band. A band too small to estimate its noise joins a neighbour."""
    starts = [0]
    for start in np.searchsorted(omega_rad_s, edges_rad_s):
        if min(start - starts[-1], len(omega_rad_s) - start) >= _MIN_BAND_SIZE:
            starts.append(int(start))
    return np.searchsorted(starts, np.arange(len(omega_rad_s)), side="right").astype(float)
