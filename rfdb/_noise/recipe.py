"""How continuous records are prepared and correlated, and the choices that suit an array's size."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rfdb._scipy import fft
from rfdb.errors import Rejected
from rfdb.numerics import Floats
from rfdb.parameters import Interval, Parameters, Positive

DAY_S = 86400
# The band fades out over this ratio of frequency at each end.
_FADE = 1.25
_HIGHEST_SHARE_OF_RATE = 0.36
_INTERVALS_S = [step * 10.0**power for power in range(-4, 2) for step in (1, 1.25, 2, 2.5, 5)]
# A day is correlated in parts of this many samples of a station at most, which bounds the memory.
_LONGEST_PART = 2**20


class _Scale(NamedTuple):
    aperture_km: float
    shortest_s: float
    longest_s: float
    max_lag_s: float
    window_s: float


# Larger arrays see faster waves, so periods and lags grow more slowly than the aperture.
_SCALES = (
    _Scale(0.5, 0.04, 2, 10, 120),
    _Scale(2, 0.08, 4, 20, 300),
    _Scale(8, 0.2, 10, 60, 600),
    _Scale(32, 0.4, 20, 120, 1200),
    _Scale(128, 0.8, 40, 240, 1800),
    _Scale(512, 2, 80, 500, 3600),
    _Scale(2048, 4, 150, 1500, 3600),
    _Scale(np.inf, 8, 200, 4000, 14400),
)


class CorrelationSettings(Parameters):
    distance_km: Interval = (0.001, 3000.0)
    """Range of the distance between the two stations of a pair."""
    band_hz: Interval | None = None
    """The frequencies that are kept. Default: by the longest pair and the sampling rates."""
    max_lag_s: Positive | None = None
    """The longest lag that is kept, on each side. Default: by the longest pair."""
    window_s: Annotated[float, Field(ge=1, le=DAY_S)] | None = None
    """The length of the windows into which each day is cut. Default: by the longest pair."""
    rate_hz: Positive | None = None
    """The sampling rate of the correlations. Default: four or more times the top of the band."""
    normalisation: Literal["running-mean", "clip", "one-bit", "none"] = "running-mean"
    """How amplitudes are evened out in time. `clip` is at three times the window's rms."""
    whitening: Literal["smooth", "full"] = "smooth"
    """Divide each spectrum by its running mean amplitude, or by its amplitude itself."""
    max_amplitude_ratio: Annotated[float, Field(gt=1)] | None = 5.0
    """A window is left out if any octave is this much stronger than usual. None keeps all."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.band_hz and not 0 < self.band_hz[0] < self.band_hz[1] <= 1000:
            raise ValueError("band_hz must lie between 0 and 1000")
        if self.band_hz and self.rate_hz and self.rate_hz < 2 * _FADE * self.band_hz[1]:
            raise ValueError(f"rate_hz must be at least {2 * _FADE:g} times the top of band_hz")
        if self.max_lag_s and self.window_s and self.window_s < 2 * self.max_lag_s:
            raise ValueError("window_s must be at least twice max_lag_s")
        return self


@dataclass(frozen=True)
class Recipe:
    """The settings, with every choice made."""

    band_hz: tuple[float, float]
    dt_s: float
    n_lags: int
    """On each side of zero."""
    n_window: int
    normalisation: str
    whitening: str
    max_amplitude_ratio: float | None

    @property
    def window_s(self) -> float:
        return self.n_window * self.dt_s

    @property
    def windows_a_day(self) -> int:
        return int(DAY_S / self.window_s + 1e-9)

    def parts_of_day(self, n_channels: int) -> list[range]:
        """The numbers of the windows that are processed together."""
        n_parts = -(-self.windows_a_day // max(_LONGEST_PART // (n_channels * self.n_window), 1))
        edges = np.linspace(0, self.windows_a_day, n_parts + 1).round().astype(int)
        return [range(edges[i], edges[i + 1]) for i in range(n_parts)]

    @cached_property
    def n_fft(self) -> int:
        """Long enough that no kept lag wraps around."""
        return int(fft.next_fast_len(self.n_window + self.n_lags, real=True))

    @property
    def least_rate_hz(self) -> float:
        """Of records that hold the whole band."""
        return self.band_hz[1] / _HIGHEST_SHARE_OF_RATE

    def passband(self, n_fft: int, rate_hz: float = np.inf) -> Floats:
        """The band's weight at a transform's frequencies, up to the last that is not zero."""
        return _passband(self, n_fft, min(self.band_hz[1], _HIGHEST_SHARE_OF_RATE * rate_hz))


@lru_cache(maxsize=16)
def _passband(recipe: Recipe, n_fft: int, high_hz: float) -> Floats:
    frequency_hz, low_hz = fft.rfftfreq(n_fft, recipe.dt_s), recipe.band_hz[0]
    frequency_hz = frequency_hz[frequency_hz < _FADE * recipe.band_hz[1]]
    rising = np.interp(frequency_hz, [low_hz / _FADE, low_hz], [0, 1])
    falling = np.interp(frequency_hz, [high_hz, _FADE * high_hz], [1, 0])
    return np.asarray(np.sin(np.pi / 2 * rising * falling) ** 2, np.float32)


def recipe_for(settings: CorrelationSettings, aperture_km: float, rate_hz: float) -> Recipe:
    """`aperture_km` is the length of the longest pair, and `rate_hz` the records' usual rate."""
    scale = next(scale for scale in _SCALES if aperture_km <= scale.aperture_km)
    highest_hz = _HIGHEST_SHARE_OF_RATE * float(f"{min(rate_hz, settings.rate_hz or np.inf):.2g}")
    band_hz = settings.band_hz or (1 / scale.longest_s, min(1 / scale.shortest_s, highest_hz))
    if 1.2 * band_hz[0] > min(band_hz[1], _HIGHEST_SHARE_OF_RATE * rate_hz):
        reason = f"samples at {rate_hz:g} Hz hold too little of a band from {band_hz[0]:g} Hz"
        raise Rejected("sampling rate", reason, "band_hz")
    dt_s = max(dt_s for dt_s in [1e-4, *_INTERVALS_S] if dt_s * band_hz[1] < 0.2501)
    dt_s = 1 / settings.rate_hz if settings.rate_hz else dt_s
    max_lag_s = settings.max_lag_s or min(scale.max_lag_s, (settings.window_s or np.inf) / 2)
    window_s = settings.window_s or scale.window_s
    if not settings.window_s:
        needed_s = max(2 * max_lag_s, 10 / band_hz[0])
        window_s = min(window_s * np.ceil(needed_s / window_s - 1e-9), DAY_S)
    if window_s < max(4 / band_hz[0], 2 * max_lag_s):
        reason = f"windows of {window_s:g} s are too short for the longest period or lag"
        raise Rejected("window", reason, "window_s")
    return Recipe(
        band_hz,
        dt_s,
        max(round(max_lag_s / dt_s), 1),
        int(window_s / dt_s + 1e-6),
        settings.normalisation,
        settings.whitening,
        settings.max_amplitude_ratio,
    )
