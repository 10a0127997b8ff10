"""What H-κ and ML-κ stacking share: three phases summed over a grid of thickness and Vp/Vs."""

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import ndimage
from rfdb.numerics import Floats, Ints, compiled

_FEW_TRACES = 5
_RIVAL_HEIGHT = 0.9
_STRAY_KM, _STRAY_FRACTION = 10.0, 0.025


@dataclass(frozen=True)
class Maximum:
    thickness_km: float
    vp_vs: float
    amplitude: float


@compiled
def sum_phases(
    traces: Floats,
    first_samples: Floats,
    samples_per_km: Floats,
    thickness_km: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """For each trace and thickness, three phases' amplitudes. All must lie within the traces."""
    for i in range(len(traces)):
        trace, sums = traces[i], out[i]
        sums[:] = 0
        for phase in range(3):
            weight, first, rate = weights[phase], first_samples[phase, i], samples_per_km[phase, i]
            for j in range(len(thickness_km)):
                position = first + rate * thickness_km[j]
                k = np.uint32(position)
                before, after = trace[k], trace[k + np.uint32(1)]
                sums[j] += weight * (before + (position - np.float32(k)) * (after - before))


def errors_of(
    best: Maximum, thickness_km: Floats, vp_vs: Floats, rows: Ints, columns: Ints
) -> tuple[float, float]:
    """Standard deviations of the draws' maxima, with that of rounding to the grid."""
    # A draw or two on some far-off maximum would decide the errors, and differ by the seed.
    near = np.abs(thickness_km[columns] - best.thickness_km) < _STRAY_KM
    if near.mean() >= 1 - _STRAY_FRACTION:
        rows, columns = rows[near], columns[near]

    def spread(axis: Floats, nodes: Ints) -> float:
        return float(np.sqrt(axis[nodes].var(ddof=1) + (axis[1] - axis[0]) ** 2 / 12))

    return spread(thickness_km, columns), spread(vp_vs, rows)


def two_maxima(
    surface: Floats, thickness_km: Floats, vp_vs: Floats
) -> tuple[Maximum, Maximum | None]:
    """The highest point, and the highest summit that a real saddle parts from it."""

    def maximum(node: tuple[int, int]) -> Maximum:
        return Maximum(
            round(float(thickness_km[node[1]]), 6),
            round(float(vp_vs[node[0]]), 6),
            float(surface[node]),
        )

    summits = np.argwhere((surface == ndimage.maximum_filter(surface, size=5)) & (surface > 0))
    best, *others = sorted(((int(i), int(j)) for i, j in summits), key=lambda node: -surface[node])
    for node in others[:50]:
        # The grid cuts one oblique ridge into many small summits.
        regions, _ = ndimage.label(surface >= 0.95 * surface[node], np.ones((3, 3)))
        if regions[node] != regions[best]:
            return maximum(best), maximum(node)
    return maximum(best), None


def maxima_warnings(
    best: Maximum,
    second: Maximum | None,
    thickness_km: Floats,
    vp_vs: Floats,
    names: tuple[str, str] = ("thickness_km", "vp_vs"),
) -> list[str]:
    """`names` are the parameters that give the two ranges."""
    problems = [
        f"the maximum is at the edge of the grid: widen {name}"
        for name, value, axis in (
            (names[0], best.thickness_km, thickness_km),
            (names[1], best.vp_vs, vp_vs),
        )
        # On an oblique ridge that leaves the grid, the highest node may be just inside.
        if min(value - axis[0], axis[-1] - value) < 1.01 * (axis[1] - axis[0])
    ]
    if second is not None and second.amplitude > _RIVAL_HEIGHT * best.amplitude:
        problems.append(
            f"a second maximum at {second.thickness_km:.1f} km, {second.vp_vs:.2f} is "
            f"{second.amplitude / best.amplitude:.0%} as high"
        )
    return problems


def phase_warnings(amplitudes: Floats, conversion: str) -> list[str]:
    """From each trace's amplitudes at the maximum, as (phase, trace), signed to be positive.

    One phase alone fixes a ridge and no point, and may as well be some other arrival.
    """
    if (n_traces := amplitudes.shape[1]) < _FEW_TRACES:
        return []
    errors = amplitudes.std(axis=1, ddof=1) / np.sqrt(n_traces)
    is_direct_clear, *are_multiples_clear = amplitudes.mean(axis=1) > 2 * errors
    if not is_direct_clear:
        return [f"{conversion} does not stand out of the noise at the maximum"]
    if not any(are_multiples_clear):
        return ["no multiple stands out of the noise at the maximum, so Vp/Vs is a guess"]
    return []


def trace_count_warnings(n_traces: int) -> list[str]:
    if n_traces >= _FEW_TRACES:
        return []
    return [f"only {n_traces} receiver function{'s' * (n_traces > 1)}"]
