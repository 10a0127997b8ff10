"""Bootstrap errors of anisotropic models.

Resampling the back-azimuth bins covers the errors that differ between bins. It misses the error
that all bins share. That is mostly isotropic structure which the layers lack, and which a steep
axis can imitate. So each draw also adds a copy of the shared residual to the data, with a small
random time shift and a random phase rotation.
"""

import numpy as np

from rfdb._scipy import fft
from rfdb.inversion.aniso.descent import descend
from rfdb.inversion.aniso.misfit import AnisoMisfit
from rfdb.inversion.aniso.space import AnisoSpace
from rfdb.numerics import Floats, bootstrap_counts

# The unit is samples, which are 1/(2a) s apart, so this is a few pulse widths.
_LARGEST_SHIFT = 8


def bootstrap(
    misfit: AnisoMisfit, space: AnisoSpace, minima: Floats, n_draws: int, rng: np.random.Generator
) -> Floats:
    """Refit the data for each draw, starting from the one of `minima` that fits it best.

    The first of `minima` must be the best model.
    """
    stacks, draws = misfit.stacks, []
    spectra = fft.rfft(misfit.shared_error(minima[0]).reshape(misfit.observed.shape))
    turns = 2 * np.pi * fft.rfftfreq(len(misfit.time_s))
    for counts in bootstrap_counts(stacks.n_bins, n_draws, int(rng.integers(2**31))):
        phase = rng.uniform(0, 2 * np.pi) + rng.uniform(-1, 1) * _LARGEST_SHIFT * turns
        error = fft.irfft(spectra * np.exp(1j * phase), len(misfit.time_s))
        own = misfit.with_error(error.reshape(len(error), -1))
        weights = stacks.weights * counts[stacks.bins]
        start = minima[np.nan_to_num(own.by_stack(minima) @ weights, nan=np.inf).argmin()]
        draws.append(descend(own, space, start, rng, weights, n_steps=12, tolerance=3e-4)[0])
    return np.array(draws)
