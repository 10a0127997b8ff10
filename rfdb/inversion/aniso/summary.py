"""Statistics of the best model and its bootstrap draws, by layer and by depth range.

Values that do not exist, such as the axis of an isotropic layer, are NaN.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from rfdb.earth.axes import (
    angle_between_deg,
    axis_vector,
    azimuth_within,
    downward_normal,
    mean_axis,
    trend_and_plunge,
)
from rfdb.inversion.aniso.space import DIP, PLUNGE, STRENGTH, STRIKE, THICKNESS, TREND
from rfdb.numerics import Floats

# A depth range is resolved only if resolved layers fill at least this fraction of it.
_LEAST_SHARE = 0.1


def tops_km(models: Floats) -> Floats:
    return np.asarray(np.cumsum(models[..., THICKNESS], axis=-1) - models[..., THICKNESS])


def axes_of(models: Floats) -> Floats:
    return axis_vector(models[..., TREND], models[..., PLUNGE])


def spread_about_deg(centre: Floats, vectors: Floats) -> float:
    """Return the angle whose sine is the RMS sine of the angles from `centre` to the axes."""
    sines = np.sin(np.radians(angle_between_deg(centre, vectors)))
    return float(np.degrees(np.arcsin(np.sqrt(np.mean(sines**2)))))


def axis_summary(best: Floats, draws: Floats) -> dict[str, float]:
    """Summarise one layer's anisotropy, given its row in the best model and in each draw."""
    mean, spread_deg = mean_axis(axes_of(draws))
    mean_trend_deg, mean_plunge_deg = trend_and_plunge(mean)
    has_axis = best[STRENGTH] != 0
    return {
        "aniso_percent": best[STRENGTH],
        "aniso_std_percent": draws[:, STRENGTH].std(ddof=1),
        "trend_deg": float(azimuth_within(best[TREND])) if has_axis else np.nan,
        "plunge_deg": best[PLUNGE] if has_axis else np.nan,
        "mean_trend_deg": float(mean_trend_deg),
        "mean_plunge_deg": float(mean_plunge_deg),
        "axis_spread_deg": spread_deg,
    }


def dip_summary(best: Floats, draws: Floats) -> dict[str, float]:
    return {
        "top_strike_deg": float(azimuth_within(best[STRIKE])) if best[DIP] else np.nan,
        "top_dip_deg": best[DIP],
        "top_spread_deg": mean_axis(downward_normal(draws[:, STRIKE], draws[:, DIP]))[1],
    }


def depth_means(
    best: Floats,
    draws: Floats,
    verdicts: Mapping[int, Mapping[str, float]],
    edges_km: Sequence[float],
    max_spread_deg: float,
) -> list[dict[str, float]]:
    """Return the mean anisotropy between the edges, and from the last edge to the half-space.

    It is the depth average of strength × n nᵀ over the axes n of the significant layers, so layers
    with crossed axes cancel as they do for a wave. Its horizontal part gives the fast direction,
    also for slow axes. A range is resolved if that direction is stable in the bootstrap and comes
    mostly from resolved layers. `verdicts` has an entry for the index of each layer that may be
    anisotropic. A range without such a layer gets no row.
    """
    counted, resolved = (
        np.array([i in verdicts and verdicts[i][name] for i in range(len(best))], bool)
        for name in ("significant", "resolved")
    )
    models = np.concatenate([best[None], draws])
    tops, axes = tops_km(models), axes_of(models)
    bottoms = np.append(tops[:, 1:], np.full((len(tops), 1), np.inf), axis=1)
    rows = []
    for top_km, bottom_km in pairwise([*edges_km, tops[0, -1]]):
        shares = np.clip(bottoms, top_km, bottom_km) - np.clip(tops, top_km, bottom_km)
        if not shares[0, list(verdicts)].any():
            continue
        percents = shares / (bottom_km - top_km) * models[..., STRENGTH] * counted
        # Squaring doubles the azimuth, so both ends of an axis give the same complex number.
        level = percents * (axes[..., 0] + 1j * axes[..., 1]) ** 2
        total = np.round(level.sum(axis=1), 10)
        strength, fast_deg = np.abs(total), np.angle(total, deg=True) / 2
        sizes, directions = np.linalg.eigh((axes[0].T * percents[0]) @ axes[0])
        main = 2 if sizes[2] - sizes[1] >= sizes[1] - sizes[0] else 0
        trend_deg, plunge_deg = trend_and_plunge(directions[:, main])
        fast = axis_vector(fast_deg, 0)
        # A draw without anisotropy here has no direction, so it counts as 45° from the best.
        fast[strength == 0] = axis_vector(fast_deg[0] + 45, 0)
        spread_deg = spread_about_deg(fast[0], fast[1:])
        angles = {
            "fast_axis_deg": float(azimuth_within(fast_deg[0], 180)),
            "fast_axis_spread_deg": spread_deg,
            "trend_deg": float(trend_deg),
            "plunge_deg": float(plunge_deg),
        }
        rows.append(
            {
                "top_km": top_km,
                "bottom_km": bottom_km,
                "to_half_space": top_km == edges_km[-1],
                "aniso_percent": (3 * sizes[main] - sizes.sum()) / 2,
                "horizontal_percent": strength[0],
                "horizontal_std_percent": strength[1:].std(ddof=1),
                **(angles if strength[0] else dict.fromkeys(angles, np.nan)),
                "resolved": bool(
                    spread_deg <= max_spread_deg
                    and strength[0] > 2 * strength[1:].std(ddof=1)
                    and shares[0] @ resolved >= _LEAST_SHARE * (bottom_km - top_km)
                    and 2 * np.abs(level[0]) @ resolved > np.abs(level[0]).sum()
                ),
            }
        )
    return rows
