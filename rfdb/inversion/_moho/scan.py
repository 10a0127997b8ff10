"""The evidence for one more interface at every depth and Vp/Vs, by matched filters."""

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft, ndimage, special
from rfdb.inversion._moho.continuation import (
    DEPTH,
    VP_VS,
    WIDTH,
    blurring,
    conversions_per_step,
    share_of_multiples,
)
from rfdb.inversion._moho.misfit import DT_S, N_FFT, Fitted, Misfit
from rfdb.inversion._moho.models import MOHO_PRIOR, OTHER_PRIOR, Shape, interfaces_of, without_moho
from rfdb.numerics import Complexes, Floats, compiled
from rfdb.receiver.hk import moho_phase_times_s

_OVERSAMPLING = 8
_OMEGA = 2 * np.pi * np.fft.rfftfreq(N_FFT, DT_S)
_LONGEST_LAG_S = 52.0
# The delays of Ps, PpPs and PpSs+PsPs in a usual crust.
_USUAL_DELAYS_S_KM = np.array([0.125, 0.415, 0.54])
# Widths that stand for the prior's sharp to gradual interfaces, and their shares of it.
WIDTHS_KM, _WIDTH_SHARES = np.array([0.27, 0.75, 1.45, 2.4]), np.array([0.37, 0.3, 0.18, 0.15])
_LEAST_MOHO_STEP_KM_S = 0.25


@dataclass(frozen=True)
class Scan:
    """Arrays are (width, Vp/Vs, depth). Depths are below the cover."""

    depth_km: Floats
    vp_vs: Floats
    log_likelihood: Floats
    """With the step in Vs integrated out, and including each width's share of the prior."""
    step_km_s: Floats

    def summed(self) -> Floats:
        """The log-likelihood as (Vp/Vs, depth)."""
        return np.asarray(special.logsumexp(self.log_likelihood, axis=0))

    def peaks(self, is_moho: bool, n_peaks: int, reach: float) -> list[Floats]:
        """Interfaces at the highest maxima of the posterior, within `reach` of the highest."""
        mean, std = MOHO_PRIOR if is_moho else OTHER_PRIOR
        log_depth = np.log(self.depth_km)
        scores = self.log_likelihood.max(axis=0) - ((log_depth - mean[0]) / std[0]) ** 2 / 2
        scores -= log_depth + ((self.vp_vs[:, None] - mean[1]) / std[1]) ** 2 / 2
        is_peak = scores == ndimage.maximum_filter(scores, (7, 9))
        rows, columns = np.nonzero(is_peak & (scores > scores.max() - reach))
        found = []
        for i in np.argsort(-scores[rows, columns])[:n_peaks]:
            row, column = rows[i], columns[i]
            width = self.log_likelihood[:, row, column].argmax()
            step_km_s = self.step_km_s[width, row, column]
            found.append(
                np.array([self.depth_km[column], self.vp_vs[row], step_km_s, WIDTHS_KM[width]])
            )
        return found


def matched_filters(misfit: Misfit, waves: Complexes, widths_km: Floats) -> tuple[Floats, Floats]:
    """For each conversion of a unit step and each delay, its product with the residual and itself.

    `waves` is (group, wave, frequency), and the results are (width, group, conversion, delay).
    """
    sizes = np.array([conversions_per_step(p) for p in misfit.slowness_s_km], np.float32)
    blur = blurring(_OMEGA, np.multiply.outer(widths_km, _USUAL_DELAYS_S_KM)[:, None, :, None])
    blur[:, :, 1:] *= np.reshape([share_of_multiples(w) for w in widths_km], (-1, 1, 1, 1))
    kernels = waves[:, 1:] * sizes[..., None] * blur.astype(np.float32)
    weighted = fft.rfft(misfit.weights * fft.irfft(waves[:, 0]))[:, None]
    squares = fft.rfft(fft.irfft(kernels) ** 2)
    spectra = [weighted * kernels.conj(), fft.rfft(misfit.weights)[:, None] * squares.conj()]
    fine = _OVERSAMPLING * fft.irfft(np.array(spectra), N_FFT * _OVERSAMPLING)
    products, norms = fine[..., : int(_LONGEST_LAG_S / DT_S * _OVERSAMPLING)]
    return np.ascontiguousarray(products), np.maximum(norms, 0)


def scan(
    misfit: Misfit, x: Floats, shape: Shape, is_moho: bool, depth_km: Floats, vp_vs: Floats
) -> Scan:
    """Add an interface to the model `x`, whose other elements are held."""
    (waves,) = misfit.waves(x[None], shape)
    energy = float(misfit.energies(misfit.residuals(x[None], shape))[0])
    products, norms = np.zeros((2, len(WIDTHS_KM), len(vp_vs), len(depth_km)), np.float32)
    products_by_delay, norms_by_delay = matched_filters(misfit, waves, WIDTHS_KM)
    _sum_conversions(
        products_by_delay,
        norms_by_delay,
        misfit.slowness_s_km,
        misfit.vp_km_s,
        depth_km,
        vp_vs,
        products,
        norms,
    )
    mean, std = map(float, (MOHO_PRIOR if is_moho else OTHER_PRIOR)[:, 2])
    n_independent, left = float(misfit.n_independent), np.full_like(norms, energy)
    for _ in range(2):
        weight = n_independent / left
        steps = (mean / std**2 - weight * products) / (std**-2 + weight * norms)
        if is_moho:
            steps = np.maximum(steps, _LEAST_MOHO_STEP_KM_S)
        # The conversions overlap a little, which could seem to explain more than there is.
        left = np.maximum(energy + steps * (2 * products + steps * norms), 0.03 * energy)
    costs = n_independent * np.log(left / energy) + ((steps - mean) / std) ** 2
    costs += np.log1p(n_independent / left * norms * std**2)
    shares = np.log(_WIDTH_SHARES, dtype=np.float32)[:, None, None]
    return Scan(depth_km, vp_vs, shares - costs / 2, steps)


@compiled
def _sum_conversions(
    products: Floats,
    norms: Floats,
    slowness_s_km: Floats,
    vp_km_s: float,
    depth_km: Floats,
    vp_vs: Floats,
    product_sums: Floats,
    norm_sums: Floats,
) -> None:
    for row, ratio in enumerate(vp_vs):
        for group, p in enumerate(slowness_s_km):
            qp, qs = np.sqrt(vp_km_s**-2 - p * p), np.sqrt((ratio / vp_km_s) ** 2 - p * p)
            for wave, delay_s_km in enumerate((qs - qp, qs + qp, 2 * qs)):
                per_km = delay_s_km * _OVERSAMPLING / DT_S
                for column, depth in enumerate(depth_km):
                    lag = int(depth * per_km + 0.5)
                    if lag >= products.shape[3]:
                        break
                    for width in range(len(products)):
                        product_sums[width, row, column] += products[width, group, wave, lag]
                        norm_sums[width, row, column] += norms[width, group, wave, lag]


def count_independent(misfit: Misfit, x: Floats, shape: Shape) -> float:
    """How many independent values the residual of this model is worth.

    The matched filters, summed over the groups, show how large a false conversion it can make.
    That allows for its colour, and for what the groups have in common.
    """
    (waves,) = misfit.waves(x[None], shape)
    energy = float(misfit.energies(misfit.residuals(x[None], shape))[0])
    products, norms = (f[0].sum(axis=0) for f in matched_filters(misfit, waves, WIDTHS_KM[1:2]))
    inside = norms > 0.15 * norms.max(axis=1, keepdims=True)
    return float(energy / np.mean(products[inside] ** 2 / norms[inside]))


def moho_significances(misfit: Misfit, fit: Fitted) -> Floats:
    """The sizes of the Moho's Ps and of its two multiples together, in standard errors."""
    moho = interfaces_of(fit.x[None], fit.shape)[0, 0]
    (waves,) = misfit.waves(without_moho(fit.x, fit.shape)[None], fit.shape)
    crust = moho[DEPTH], misfit.vp_km_s, moho[VP_VS]
    delays_s = np.column_stack(moho_phase_times_s(*crust, misfit.slowness_s_km))
    lags = np.round(np.minimum(delays_s, _LONGEST_LAG_S - DT_S) * _OVERSAMPLING / DT_S).astype(int)
    products, norms = (
        np.take_along_axis(values[0], lags[..., None], 2).sum(axis=(0, 2))
        for values in matched_filters(misfit, waves, moho[[WIDTH]])
    )
    products, norms = (np.add.reduceat(values, [0, 1]) for values in (products, norms))
    return np.asarray(-products / np.sqrt((norms + 1e-12) * fit.energy / misfit.n_independent))
