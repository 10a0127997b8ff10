"""What the spectrum of a receiver function shows of its Gaussian filter, exp(-ω²/4a²).

The direct pulse itself is no guide: sediments widen it, and Q and T have none.
"""

import numpy as np

from rfdb.numerics import Floats

# The filter's edge is where the power has fallen by this much, if the noise lets that be seen.
_EDGE_FALL, _LEAST_FALL = 1000.0, 30.0
# A pulse cannot be much narrower than its filter, but another filter may have widened it.
_NARROWEST, _WIDEST = 1.7, 1 / 3
# With spikes under the Gaussian and nothing else, the measure is good to about 25 %.
_WIDEST_OF_SPIKES = 1 / 1.7


def apparent_gauss_a(samples: Floats, dt_s: float) -> float | None:
    """The a of the Gaussian that would end the spectrum where it ends; None if it does not end."""
    omega, power = _spectrum(samples, dt_s)
    if len(power) < 32 or not power.any():
        return None
    middle = int(np.searchsorted(np.cumsum(power), power.sum() / 2))
    n_averaged = max(middle // 4, 2)
    padded = np.pad(power, n_averaged, "reflect")
    smooth = np.convolve(padded, np.ones(2 * n_averaged + 1), "valid") / (2 * n_averaged + 1)
    noise = np.median(power[-len(power) // 4 :])
    level = max(smooth.max() / _EDGE_FALL, 10 * noise)
    if smooth.max() < _LEAST_FALL * level:
        return None
    edge = omega[np.flatnonzero(smooth > level)[-1]]
    return float(edge / np.sqrt(2 * np.log(smooth.max() / level)))


def contradicts(gauss_a: float, samples: Floats, dt_s: float) -> bool:
    if (apparent := apparent_gauss_a(samples, dt_s)) is None:
        return False
    if _WIDEST_OF_SPIKES <= apparent / gauss_a <= _NARROWEST:
        return False
    return not _WIDEST <= apparent / gauss_a <= _NARROWEST or is_iterative(samples, dt_s)


def is_iterative(samples: Floats, dt_s: float, gauss_a: float | None = None) -> bool:
    """Whether it is spikes under a Gaussian: flat, without that, from zero to far past its edge."""
    widths = [gauss_a]
    if gauss_a is None and (apparent := apparent_gauss_a(samples, dt_s)):
        widths = [apparent * factor for factor in np.linspace(0.75, 1.3, 23)]
    omega, power = _spectrum(samples, dt_s)
    return any(_is_flat_under(width, omega, power) for width in widths if width)


def _is_flat_under(gauss_a: float, omega: Floats, power: Floats) -> bool:
    inside = omega < 6 * gauss_a
    if omega[-1] < 4 * gauss_a or inside.sum() < 24:
        return False
    unfiltered = power[inside] * np.exp(omega[inside] ** 2 / (2 * gauss_a**2))
    n_bands = int(np.clip(len(unfiltered) // 16, 8, 24))
    levels = [band.mean() for band in np.array_split(unfiltered, n_bands)]
    return bool(max(levels) < 30 * min(levels))


def _spectrum(samples: Floats, dt_s: float) -> tuple[Floats, Floats]:
    """Angular frequency and power. The ends are tapered, since a cut adds every frequency."""
    tapered = samples - np.median(samples).astype(float)
    ramp = np.sin(np.linspace(0, np.pi / 2, len(samples) // 20)) ** 2
    tapered[: len(ramp)] *= ramp
    tapered[len(tapered) - len(ramp) :] *= ramp[::-1]
    return 2 * np.pi * np.fft.rfftfreq(len(samples), dt_s), np.abs(np.fft.rfft(tapered)) ** 2
