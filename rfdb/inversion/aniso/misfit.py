"""The misfit of anisotropic models to radial and transverse stacks by back-azimuth.

Traces are stacked without moveout. Each stack has its own synthetic, at the mean back-azimuth and
slowness of its traces, and a bin whose slownesses differ widely has several stacks.

With R and the weighted T joined into one vector, o observed and s synthetic, a stack's misfit is

    correlation   1 - o·s / |o||s|,  which is half of |o/|o| - s/|s||²
    l2            |o - s|² over the mean |o|² of all stacks

So both are sums of squares. Bins are weighted by the square root of their number of traces.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field

from rfdb.earth.axes import azimuth_within
from rfdb.forward.anisotropic_propagator import propagate_p
from rfdb.forward.plane_waves import media_of
from rfdb.forward.rays import MAX_LOST, trace_rays
from rfdb.inversion.aniso.space import PARAMETERS, layer_arrays
from rfdb.inversion.rf_data import mean_pulse_spectrum, nearest_groups, slowness_groups
from rfdb.numerics import Floats, Ints, regular_axis
from rfdb.parameters import Parameters
from rfdb.receiver.back_azimuths import bin_numbers
from rfdb.receiver.traces import ReceiverFunction

Pair = tuple[ReceiverFunction, ReceiverFunction]
"""The radial and transverse receiver functions of one record."""

# This scatter of slowness moves a crust's multiples by a tenth of a second.
_SLOWNESS_SCATTER_S_KM = 0.004
# Spectra are computed until the Gaussian falls to 1e-3. Wrap-around is damped by e⁻⁶.
_COMPUTED_OMEGA_PER_A, _DAMPING = 5.3, 6.0
_CHUNK = 64


class MisfitSettings(Parameters):
    misfit: Literal["correlation", "l2"] = "correlation"
    """correlation: one minus the mean correlation of the bins. l2: the squared difference, divided
    by the power of the signal."""
    transverse_weight: float = Field(2.0, gt=0, le=10)
    """Weight of the transverse amplitudes, relative to the radial ones."""
    shared_weight: float = Field(1.0, gt=0, le=1)
    """Weight of the residual that all bins share. A value below 1 reduces the bias that an error in
    the isotropic structure causes in the axes."""
    bin_width_deg: float = Field(10.0, ge=1, le=30)
    """Width of the back-azimuth bins, which start at north."""
    max_slowness_groups: int = Field(3, ge=1, le=12)
    """A bin is split into up to this many stacks, if its slownesses differ widely."""
    multiples: bool = True
    """With dipping interfaces: whether the rays include first-order multiples."""


@dataclass(frozen=True)
class Stacks:
    """Records grouped by back-azimuth bin and slowness. Each array has one entry per stack."""

    bins: Ints
    """The bin of each stack. Bins are numbered from 0, and empty ones are skipped."""
    back_azimuth_deg: Floats
    slowness_s_km: Floats
    n_traces: Ints
    weights: Floats
    members: list[list[Pair]]

    @classmethod
    def of(cls, pairs: Sequence[Pair], settings: MisfitSettings) -> "Stacks":
        angle_deg, slowness = np.array([(r.back_azimuth_deg, r.slowness_s_km) for r, _ in pairs]).T
        bins = np.unique(bin_numbers(angle_deg, settings.bin_width_deg), return_inverse=True)[1]
        groups = []
        for number in range(bins.max() + 1):
            own = np.flatnonzero(bins == number)
            most = settings.max_slowness_groups
            centres = slowness_groups(slowness[own], _SLOWNESS_SCATTER_S_KM, most)
            nearest = nearest_groups(slowness[own], centres)
            groups += [own[nearest == centre] for centre in np.unique(nearest)]
        headings = [np.exp(1j * np.radians(angle_deg[group])).mean() for group in groups]
        of_bin, sizes = bins[[group[0] for group in groups]], np.array(list(map(len, groups)))
        weights = sizes / np.sqrt(np.bincount(bins))[of_bin]
        return cls(
            of_bin,
            azimuth_within(np.angle(headings, deg=True)),
            np.array([slowness[group].mean() for group in groups]),
            sizes,
            weights / weights.sum(),
            [[pairs[i] for i in group] for group in groups],
        )

    @property
    def n_bins(self) -> int:
        return int(self.bins.max()) + 1

    @cached_property
    def shared(self) -> Floats:
        """The projection onto the part that is the same in all stacks, or linear in slowness."""
        columns: list[Floats] = [np.ones(len(self.weights))]
        root = np.sqrt(self.weights)
        if np.ptp(self.slowness_s_km) > 1e-4 and self.n_bins > 4:
            columns.append(self.slowness_s_km)
        basis, _ = np.linalg.qr(np.transpose(columns * root))
        return np.asarray(basis @ basis.T * root / root[:, None], np.float32)


class AnisoMisfit:
    """The misfit of a batch of models: 0 for a perfect fit, and 1 if nothing is explained.

    Models have the shape (model, layer, parameter), or are flattened. The traces must cover the
    window. Giving `last_ray_s`, the time of the last arrival, selects ray theory. `stretch`
    multiplies the length of the Fourier transform. Density follows from Vp where it is NaN.
    """

    def __init__(
        self,
        stacks: Stacks,
        gauss_a: float,
        window_s: tuple[float, float],
        settings: MisfitSettings,
        last_ray_s: float | None = None,
        stretch: float = 1.0,
        rho_g_cm3: Floats | float = np.nan,
    ) -> None:
        self.stacks, self._settings, self._by_rays = stacks, settings, last_ray_s is not None
        self._rho_g_cm3 = rho_g_cm3
        self.dt_s = 0.5 / gauss_a
        self.time_s = regular_axis(*window_s, self.dt_s)
        axis = (window_s[0], self.dt_s, len(self.time_s))
        self.observed = np.array(
            [
                np.mean([[rf.resampled(*axis) for rf in pair] for pair in own], axis=0)
                for own in stacks.members
            ]
        )
        self._gains = np.array([[1], [settings.transverse_weight]], np.float32)
        joined = (self.observed * self._gains).reshape(len(self.observed), -1)
        self._size = np.sqrt(stacks.weights @ np.sum(joined**2, axis=1)).astype(np.float32)
        self.target = self._scaled(self.observed.astype(np.float32))
        self._shared_weight = settings.shared_weight
        self._fits_gain = settings.misfit == "correlation" and settings.shared_weight < 1

        # Damping allows a short transform, but only for causal signals. Post-critical rays are not
        # causal, and neither is the pulse of a water-level deconvolution.
        pulses = [[radial.pulse for radial, _ in own] for own in stacks.members]
        is_damped = not (self._by_rays or any(map(any, pulses)))
        span_s = window_s[1] - window_s[0]
        period_s = 1.2 * span_s if is_damped else 2 * span_s + max(last_ray_s or 0, span_s)
        period_s, top = stretch * (period_s + 5 / gauss_a), _COMPUTED_OMEGA_PER_A * gauss_a
        n_frequencies = 16 * int(np.ceil(top * period_s / (2 * np.pi) / 16))
        self._omega = omega = np.arange(n_frequencies) * top / n_frequencies
        self._damping = damping = _DAMPING * omega[1] / (2 * np.pi) if is_damped else 0.0
        filters = [mean_pulse_spectrum(own, gauss_a, omega) for own in pulses]
        self._filters = np.array(filters, np.float32)[:, None, None]
        weight = np.exp(damping * (damping + 2j * omega) / (4 * gauss_a**2)) * omega[1] / np.pi
        weight[0] /= 2
        waves = weight[:, None] * np.exp(np.outer(damping + 1j * omega, self.time_s))
        self._synthesis = np.vstack([waves.real, -waves.imag]).astype(np.float32)

    def __call__(self, models: Floats) -> Floats:
        return self.by_stack(models) @ self.stacks.weights

    def by_stack(self, models: Floats) -> Floats:
        chunks = (self.residuals(models[i : i + _CHUNK]) for i in range(0, len(models), _CHUNK))
        return np.concatenate([np.einsum("msk,msk->ms", r, r) for r in chunks]).astype(float)

    def residuals(self, models: Floats) -> Floats:
        """Return residuals as (model, stack, sample). Their squares sum to a stack's misfit."""
        synthetic = self._scaled(self.predicted(models))
        if self._fits_gain:
            overlap, power = (
                np.einsum("...k,...k", t, synthetic) for t in (self.target, synthetic)
            )
            synthetic *= (overlap / power)[..., None]
        residuals = self.target - synthetic
        if self._shared_weight != 1:
            residuals -= (1 - self._shared_weight) * self.stacks.shared @ residuals
        return residuals

    def with_error(self, error: Floats) -> Self:
        other = copy(self)
        other.target = (self.target + error).astype(np.float32)
        return other

    def with_fitted_gain(self, shared_weight: float = 1.0) -> Self:
        """Return a copy that scales each synthetic to fit its stack, for analysing residuals.

        Noise reduces a stack's signal, both in the deconvolution and in the division by |o|.
        Without scaling, the residual would hold a copy of the synthetic, and the part of it that
        varies with back-azimuth would look like anisotropy.
        """
        other = copy(self)
        other._fits_gain, other._shared_weight = True, shared_weight
        return other

    of_shapes = with_fitted_gain  # its released name

    def shared_error(self, model: Floats) -> Floats:
        """Return the residual that all bins share, less the power due to their random errors."""
        stacks, (residuals,) = self.stacks, self.with_fitted_gain().residuals(model[None])
        shared = stacks.shared @ residuals
        power, rest, share = (
            stacks.weights @ np.sum(part**2, axis=1)
            for part in (shared, residuals - shared, stacks.shared)
        )
        by_chance = rest * share / max(1 - share, 1e-6)
        return np.asarray(shared * np.sqrt(max(1 - by_chance / max(power, 1e-30), 0)))

    def predicted(self, models: Floats) -> Floats:
        """Return synthetics as (model, stack, R or T, time), or NaN if P cannot cross a model."""
        layered = models.reshape(len(models), -1, len(PARAMETERS))
        media = media_of(*layer_arrays(layered, self._rho_g_cm3))
        rays = self.stacks.slowness_s_km, self.stacks.back_azimuth_deg
        frequencies = float(self._omega[1]), len(self._omega)
        if self._by_rays:
            spectra = np.array(
                [[self._of_rays(own, *ray) for ray in zip(*rays, strict=True)] for own in media],
                np.float32,
            )
        else:
            spectra = propagate_p(
                media, *rays, *frequencies, ratios=True, damping_per_s=self._damping
            )
        spectra *= self._filters
        traces = spectra.reshape(-1, len(self._synthesis)) @ self._synthesis
        return np.asarray(traces.reshape(len(models), *self.observed.shape))

    def correlations(self, predicted: Floats) -> Floats:
        """Return each stack's correlation with its synthetic, over R and the weighted T."""
        first, second = self.observed * self._gains, predicted * self._gains
        power = np.sum(first**2, axis=(1, 2)) * np.sum(second**2, axis=(1, 2))
        return np.asarray(np.sum(first * second, axis=(1, 2)) / np.sqrt(power))

    def _scaled(self, traces: Floats) -> Floats:
        joined = (traces * self._gains).reshape(*traces.shape[:-2], -1)
        if self._settings.misfit == "l2":
            joined /= self._size
        else:
            joined /= np.sqrt(2 * np.einsum("...k,...k", joined, joined))[..., None]
        return np.asarray(joined)

    def _of_rays(self, media: Floats, slowness_s_km: float, back_azimuth_deg: float) -> Floats:
        request = (True, self._settings.multiples, float(self._omega[1]), len(self._omega))
        motion, lost = trace_rays(media, slowness_s_km, back_azimuth_deg, *request)
        if not (lost <= MAX_LOST and np.abs(motion[0]).min() > 0):
            return np.full((2, 2, len(self._omega)), np.nan)
        ratios = motion[1:] / motion[0]
        return np.stack([ratios.real, ratios.imag], axis=1)
