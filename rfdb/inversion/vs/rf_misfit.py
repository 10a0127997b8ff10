"""The misfit of layered models to radial receiver functions, and the likelihood behind it.

Traces are stacked without moveout in a few narrow groups of slowness, and each group has its own
synthetic, so multiples stay aligned.

Scattered waves die away after P, so each time is weighted by how much the traces differ there.
Filtered samples are not independent, but their cosine transform nearly is. Its coefficients are
kept where the Gaussian passes them, divided by the Gaussian, and gathered in bands of frequency.
Each band has its own unknown noise variance, and integrating those out leaves

    log L = -Σ (n/2) log(sum of squared residuals + a floor)

over the bands, each of n coefficients. The mean of the slowness groups and their differences have
separate bands, since what a flat model cannot explain is common to all groups. Traces of several
Gaussian widths come from the same records, so they share one weight where their bands overlap.

Noise on the vertical lowers the amplitude of a single receiver function. Stacking does not remove
this bias, and it would be mistaken for a slow crust. So each band also has an uncertain gain: the
part of the residual that has the shape of the synthetic gets less weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft, ndimage
from rfdb.forward._media import elastic_media
from rfdb.forward._ratios import ratio_spectra
from rfdb.inversion.rf_data import nearest_groups, slowness_groups
from rfdb.inversion.vs._synthesis import Synthesis
from rfdb.numerics import Floats, Ints, compiled
from rfdb.receiver.traces import ReceiverFunction, Trace

# Residuals are fitted up to ω = 3a, where the Gaussian is 0.1.
_FITTED_OMEGA = 3.0
_MIN_BAND_SIZE = 10
# The noise in a band is taken to be at least this fraction of its signal.
NOISE_FLOOR = 0.02
# Slowness groups are added until the latest arrivals in each scatter by less than this over a.
_MAX_SMEAR = 0.27
_LEAST_DEGREES_OF_FREEDOM, _SCATTER_SMOOTHING_S = 4, 3.0
# What all traces share does not show in their scatter, so quiet times are raised only so far.
_SHARED_NOISE = 0.4
# Stacking leaves mostly scattered arrivals, which look like conversions and ring as they do. So
# only this share of the coefficients of a stack counts as independent.
_LEAST_STACK, _STACKED_SHARE = 5, 0.5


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
    variance: Floats
    """Of the noise at each time, up to a factor."""


class RfMisfit:
    """The misfit of a batch of models: residual over signal, as a geometric mean over the bands.

    It is 1 for a model that explains nothing, and falls towards 0 as the fit improves. The
    log-likelihood is -`n_independent` · log(misfit).
    """

    _BAND_EDGES_RAD_S: tuple[float, ...] = (1.5, 3.0, 5.0, 8.0, 13.0)
    # A time changes by the fraction p·Δp times this. It is 25 for Ps and PpPs, and 14 for PpSs.
    _MOVEOUT_KM2_S2 = 20.0
    _LEAST_SMEAR = 0.0
    _IS_CAUSAL = True

    def __init__(
        self,
        rfs: Mapping[float, Sequence[ReceiverFunction]],
        window_s: tuple[float, float],
        max_groups: int = 3,
        amplitude_error: float = 0.0,
    ) -> None:
        """`rfs` are keyed by Gaussian width. They must have no moveout, and cover the window."""
        self._largest_a, self._amplitude_error = float(max(rfs)), float(amplitude_error)
        self._dt_s = 0.25 / self._largest_a
        first, end = np.ceil(window_s[0] / self._dt_s), window_s[1] / self._dt_s
        self._time_s = np.arange(first, end) * self._dt_s
        slownesses = np.array([rf.slowness_s_km for traces in rfs.values() for rf in traces])
        tolerance = _MAX_SMEAR / (
            self._largest_a * window_s[1] * self._MOVEOUT_KM2_S2 * slownesses.mean()
        )
        self.slowness_s_km = slowness_groups(slownesses, tolerance, max_groups)
        self._stacks = [self._stack(a, rfs[a]) for a in sorted(rfs)]
        self._s_angles_rad: Floats = np.empty(0)
        self._synthesis = Synthesis.quick(self._time_s, self._largest_a, self._IS_CAUSAL)

        n_groups = len(self.slowness_s_km)
        omega = np.pi * np.arange(len(self._time_s)) / (len(self._time_s) * self._dt_s)
        sharing = np.sum([omega <= _FITTED_OMEGA * a for a in rfs], axis=0)
        operators, observed, mixings, bands, weights = [], [], [], [], []
        for number, stacks in enumerate(self._stacks):
            kept = omega <= _FITTED_OMEGA * stacks.gauss_a
            whitening = np.exp(omega[kept] ** 2 / (4 * stacks.gauss_a**2)) / np.sqrt(sharing[kept])
            transform = fft.dct(np.diag(stacks.variance**-0.5), norm="ortho")[:, kept] * whitening
            matrices = self._synthesis.matrices(stacks.gauss_a, stacks.pulses, stacks.smear)
            operators.append(np.zeros((n_groups, matrices.shape[1], kept.sum())))
            operators[-1][stacks.groups] = matrices @ transform
            mixing = np.zeros((n_groups, n_groups))
            mixing[: len(stacks.groups), stacks.groups] = _mean_and_differences(stacks.n_traces)
            mixings.append(np.repeat(mixing[..., None], kept.sum(), axis=2))
            observed.append(mixing[:, stacks.groups] @ stacks.observed @ transform)
            bands.append(_bands(omega[kept], self._BAND_EDGES_RAD_S) + number * len(omega))
            counts = np.array([1, len(stacks.groups) - 1]) * self._independent_share(stacks)
            weights.append(np.outer(counts, 1 / sharing[kept]))
        # Each group's matrix maps its spectrum to weighted coefficients, sorted by band. Mixing
        # the groups gives their mean, and then their differences.
        self._operator, self._mixing, self._observed = (
            np.concatenate(parts, axis=-1, dtype=np.float32)
            for parts in (operators, mixings, observed)
        )
        starts = np.unique(np.concatenate(bands), return_index=True)[1]
        self._band_edges = np.append(starts, self._observed.shape[1])
        self._band_sizes = np.add.reduceat(np.hstack(weights), starts, axis=1)
        self.n_independent = float(self._band_sizes.sum())
        squares = self._observed.astype(float) ** 2
        signal = np.add.reduceat([squares[0], squares[1:].sum(axis=0)], starts, axis=1)
        self._floors = NOISE_FLOOR**2 * np.maximum(signal, 1e-3 * signal.max())
        self._null_deviance = float(np.sum(self._band_sizes * np.log(signal + self._floors)))

    def __call__(self, models: Floats) -> Floats:
        """Each row of `models` is a gradient model, flattened."""
        media = elastic_media(np.ascontiguousarray(models, float).reshape(len(models), -1, 4))
        return self._misfits_of(self._log_likelihood_of(media))

    def log_likelihood(self, misfits: Floats) -> Floats:
        return np.asarray(-self.n_independent * np.log(misfits))

    def fits(self, model: Floats, long_transform: bool = True) -> list[Fit]:
        """A model's synthetics, by default with a transform long enough for any reverberation."""
        (medium,) = elastic_media(np.ascontiguousarray(model, float).reshape(1, -1, 4))
        return self._fits_of(medium, long_transform)

    def _misfits_of(self, log_likelihoods: Floats) -> Floats:
        return np.asarray(np.exp(-log_likelihoods / self.n_independent))

    def _log_likelihood_of(self, media: Floats, curvature_per_km: float = 0.0) -> Floats:
        predicted = self._spectra(media, self._synthesis, curvature_per_km) @ self._operator
        bands = (self._band_edges, self._band_sizes, self._floors)
        deviance = _deviance(predicted, self._mixing, self._observed, *bands, self._amplitude_error)
        return (self._null_deviance - deviance) / 2

    def _fits_of(
        self, medium: Floats, long_transform: bool = True, curvature_per_km: float = 0.0
    ) -> list[Fit]:
        synthesis = self._synthesis.widened(self._largest_a, long_transform)
        spectra = self._spectra(medium[None], synthesis, curvature_per_km)[:, 0]
        return [
            Fit(
                stacks.gauss_a,
                float(self.slowness_s_km[group]),
                int(n_traces),
                Trace(float(self._time_s[0]), self._dt_s, observed),
                spectra[group] @ matrix,
            )
            for stacks in self._stacks
            for group, n_traces, observed, matrix in zip(
                stacks.groups,
                stacks.n_traces,
                stacks.observed,
                synthesis.matrices(stacks.gauss_a, stacks.pulses, stacks.smear),
                strict=True,
            )
        ]

    def _spectra(self, media: Floats, synthesis: Synthesis, curvature_per_km: float) -> Floats:
        """As (group, medium, real and then imaginary parts)."""
        rays = self.slowness_s_km, self._s_angles_rad
        spectra = ratio_spectra(media, *rays, self._largest_a, curvature_per_km, synthesis.table)
        return spectra.reshape(len(spectra), len(media), 2 * spectra.shape[-1])

    def _stack(self, gauss_a: float, rfs: Sequence[ReceiverFunction]) -> _Stacks:
        slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
        nearest = nearest_groups(slowness_s_km, self.slowness_s_km)
        groups = np.unique(nearest).tolist()
        members = [[rf for rf, own in zip(rfs, nearest, strict=True) if own == g] for g in groups]
        traces = [np.array([rf.at(self._time_s) for rf in own]) for own in members]
        observed = np.array([own.mean(axis=0) for own in traces])
        if not (np.isfinite(observed).all() and observed.any()):
            raise ValueError("every receiver function must cover the window, and not all be zero")
        smear = [self._time_scatter(slowness_s_km[nearest == g], g) for g in groups]
        scatter = ndimage.gaussian_filter1d(
            self._scatter(traces), _SCATTER_SMOOTHING_S / self._dt_s
        )
        return _Stacks(
            gauss_a,
            groups,
            np.array([len(own) for own in members], float),
            observed,
            [[rf.pulse for rf in own] for own in members],
            np.hypot(smear, self._LEAST_SMEAR),
            _SHARED_NOISE + scatter / (scatter.mean() + 1e-30),
        )

    def _independent_share(self, stacks: _Stacks) -> float:
        return _STACKED_SHARE if stacks.n_traces.sum() >= _LEAST_STACK else 1.0

    def _scatter(self, traces: list[Floats]) -> Floats:
        """The variance at each time among the traces of a group, or zero if they are too few."""
        squares = np.sum([len(own) * own.var(axis=0) for own in traces], axis=0)
        n_free = sum(len(own) - 1 for own in traces)
        return np.asarray(squares * (n_free >= _LEAST_DEGREES_OF_FREEDOM))

    def _time_scatter(self, slowness_s_km: Floats, group: int) -> float:
        centre_s_km = self.slowness_s_km[group]
        spread_s_km = np.sqrt(np.mean((slowness_s_km - centre_s_km) ** 2))
        return float(self._MOVEOUT_KM2_S2 * centre_s_km * spread_s_km)


@compiled
def _deviance(
    predicted: Floats,
    mixing: Floats,
    observed: Floats,
    edges: Ints,
    sizes: Floats,
    floors: Floats,
    gain_error: float,
) -> Floats:
    """-2 log L of each medium, up to a constant."""
    n_groups, n_media, n_coefficients = predicted.shape
    deviance, mixed = np.zeros(n_media), np.empty(n_coefficients, np.float32)
    # For the mean and for the differences: residual², residual × synthetic and synthetic².
    sums = np.empty((2, 3, n_coefficients), np.float32)
    for i in range(n_media):
        sums[:] = 0
        for row in range(n_groups):
            mixed[:] = 0
            for group in range(n_groups):
                for k in range(n_coefficients):
                    mixed[k] += mixing[row, group, k] * predicted[group, i, k]
            part = min(row, 1)
            for k in range(n_coefficients):
                residual = observed[row, k] - mixed[k]
                sums[part, 0, k] += residual * residual
                sums[part, 1, k] += residual * mixed[k]
                sums[part, 2, k] += mixed[k] * mixed[k]
        for part in range(min(n_groups, 2)):
            for band in range(sizes.shape[1]):
                size, misfit, overlap, power = sizes[part, band], floors[part, band], 0.0, 1e-30
                for k in range(np.uint64(edges[band]), np.uint64(edges[band + 1])):
                    misfit += sums[part, 0, k]
                    overlap += sums[part, 1, k]
                    power += sums[part, 2, k]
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
