"""An exact Gibbs walk inside a Voronoi cell of the unit cube.

With the cell's centre as the origin, a point u is nearer to the centre than to the model at w while
the slack (|u - w|² - |u|²)/2 is positive. A move along an axis changes each slack linearly, which
gives the cell's limits on that line. Three things make this fast, and none is an approximation:

- A model with |w| > 2|u| cannot be nearer than the centre. So only the neighbours within a radius
  are tracked, and the radius grows when a step requires it. `reach` is its square.
- A cell keeps its neighbours from one walk to the next, and adds only the new models.
- A step is drawn between the limits that the nearest neighbours set. If any slack turns negative,
  it is drawn again between the true limits. This is rejection sampling, so the step is uniform.

Offsets from the centre are held in single precision, in units that suit the cell's size. Each face
is moved inwards by one part in 100,000, which is more than rounding error can move it outwards.
"""

import numpy as np

from rfdb.numerics import Bools, Floats, compiled

_BLOCK = 512
_N_NEAREST = 400
_REACH_MARGIN = 1.06
_REFRESH_GROWTH = 1.08
_INSET = 1 - 1e-5
_TINY = np.float32(1e-30)


@compiled
def wrapped(offset: float) -> float:
    """Return the shortest signed offset on a periodic axis of period 1."""
    return float(offset - np.rint(offset))


@compiled
def squared_distances(
    axes: Floats, start: int, end: int, periodic: Bools, point: Floats, out: Floats
) -> None:
    """Put the squared distances from a point to models `start` to `end` in `out`.

    `axes` has one row for each axis.
    """
    for first in range(start, end, _BLOCK):
        last = min(first + _BLOCK, end)
        sums = out[first:last]
        sums[:] = 0.0
        for i, at in enumerate(point):
            values = axes[i, first:last]
            if periodic[i]:
                for j in range(len(sums)):
                    sums[j] += wrapped(values[j] - at) ** 2
            else:
                for j in range(len(sums)):
                    sums[j] += (values[j] - at) ** 2


@compiled
def _lead(u: float, w: float, period: float) -> float:
    """Return the contribution of a periodic axis to a slack."""
    return ((period * wrapped((u - w) / period)) ** 2 - u * u) / 2


@compiled
def _ends(offsets: Floats, slack: Floats, n: int, u: float, period: float) -> tuple[float, float]:
    """Return where the line through the point leaves the cell bounded by the first n models."""
    if period == 0:
        # As integers, the largest rate is the signed maximum and the most negative the unsigned
        # one. The compiler vectorises those maxima, and not those of floats.
        forth, back = np.int32(0), np.uint32(1 << 31)
        for j in range(n):
            rate = np.float32(offsets[j] / (abs(slack[j]) + _TINY))
            forth, back = max(forth, rate.view(np.int32)), max(back, rate.view(np.uint32))
        low = u + 1 / min(float(np.uint32(back).view(np.float32)), -1e-200)
        return low, u + 1 / max(float(np.int32(forth).view(np.float32)), 1e-200)
    low, high = -period / 2, period / 2
    for j in range(n):
        across = slack[j] - _lead(u, offsets[j], period)
        # The model bounds the cell from both sides of the circle.
        near = np.float64(offsets[j])
        for w in (near, near - period * np.sign(near)):
            if w > 0:
                high = min(high, across / w + w / 2)
            elif w < 0:
                low = max(low, across / w + w / 2)
    return min(low, u), max(high, u)


@compiled
def _move(
    offsets: Floats, slack: Floats, n: int, old: float, new: float, period: float, out: Floats
) -> bool:
    """Put the slacks after a step in `out`, and say whether the point is still in the cell."""
    if period:
        for j in range(n):
            out[j] = slack[j] + (_lead(new, offsets[j], period) - _lead(old, offsets[j], period))
        return not (out[:n] < 0).any()
    step, signs = np.float32(new - old), np.int32(0)
    for j in range(n):
        out[j] = after = np.float32(slack[j] - step * offsets[j])
        signs = np.int32(signs | after.view(np.int32))
    return bool(signs >= 0)


@compiled
def _admit(
    points: Floats,
    distances: Floats,
    centre: Floats,
    u: Floats,
    periods: Floats,
    scale: float,
    shell: tuple[float, float],
    room: Floats,
    slack: Floats,
    n_near: int,
) -> int:
    """Add the models in a shell of squared distances to the neighbours. Return the new count.

    The last row of `room` gets their slacks at the centre, and `slack` gets those at u.
    """
    chosen, count = np.empty(len(distances) + 1, np.uint32), 0
    for j in range(len(distances)):
        chosen[np.uint64(count)] = j
        count += (distances[j] > shell[0]) & (distances[j] <= shell[1])
    for start in range(0, count, _BLOCK // 4):
        block = chosen[start : min(start + _BLOCK // 4, count)]
        first, new_slack = np.uint64(n_near + start), slack[n_near + start :]
        for j in range(len(block)):
            new_slack[j] = distances[block[j]] * (scale**2 * _INSET / 2)
            room[-1, first + np.uint64(j)] = new_slack[j]
        for i in range(len(centre)):
            origin, at, period = centre[i], np.float32(u[i]), periods[i]
            if period:
                for j in range(np.uint64(len(block))):
                    room[i, first + j] = w = scale * wrapped(points[block[j], i] - origin)
                    new_slack[j] += _lead(u[i], w, period) - w * w / 2
            else:
                for j in range(np.uint64(len(block))):
                    room[i, first + j] = scale * (points[block[j], i] - origin)
                for j in range(np.uint64(len(block))):
                    new_slack[j] -= at * room[i, first + j]
    return n_near + count


@compiled
def _walk(
    points: Floats,
    distances: Floats,
    periodic: Bools,
    centre: Floats,
    room: Floats,
    scale: float,
    n_nearest: int,
    n_near: int,
    reach: float,
    rng: np.random.Generator,
    out: Floats,
) -> tuple[int, float]:
    """Fill `out` with a walk from the centre. Return the neighbours' count and squared radius."""
    u, slack, moved = np.zeros(len(centre)), room[-2], room[-3]
    for j in range(n_near):
        slack[j] = room[-1, j]
    periods, radius = scale * periodic, 0.0
    for sample in range(len(out)):
        for i in range(len(centre)):
            along, n_bounding = room[i], n_nearest
            while True:
                low, high = _ends(along, slack, n_bounding, u[i], periods[i])
                if not periodic[i]:
                    low, high = max(low, -scale * centre[i]), min(high, scale * (1 - centre[i]))
                drawn = low + (high - low) * rng.random()
                inside = _move(along, slack, n_near, u[i], drawn, periods[i], moved)
                # If all neighbours set the limits, a negative slack is only rounding error.
                inside |= n_bounding == n_near
                new_radius = radius + (drawn**2 - u[i] ** 2) / scale**2
                if inside and 4 * new_radius > reach:
                    shell = (reach, 4 * new_radius * _REACH_MARGIN)
                    n_near = _admit(
                        points, distances, centre, u, periods, scale, shell, room, slack, n_near
                    )
                    reach = shell[1]
                    inside = _move(along, slack, n_near, u[i], drawn, periods[i], moved)
                if inside:
                    break
                n_bounding = n_near
            u[i], radius, slack, moved = drawn, new_radius, moved, slack
        for i in range(len(centre)):
            value = centre[i] + u[i] / scale
            out[sample, i] = value % 1.0 if periodic[i] else min(max(value, 0.0), 1.0)
    return n_near, reach


class Cell:
    """One model's Voronoi cell and its neighbours. The arrays can be reused for another cell."""

    def __init__(self, points: Floats, axes: Floats, periodic: Bools) -> None:
        """`points` and its transpose `axes` are filled by the caller as models are drawn."""
        self._points, self._axes, self._periodic = points, axes, periodic
        self._distances = np.empty(len(points))
        self._room = np.empty((len(axes) + 3, len(points)), np.float32)
        self._model = -1
        self._n_sorted = self._n_seen = self._n_nearest = self._n_near = 0
        self._reach = self._scale = 1.0

    def walk(self, model: int, n_models: int, rng: np.random.Generator, out: Floats) -> None:
        """Fill `out` with a point of the model's cell after each sweep of the axes."""
        # After many new models, the cell is smaller and has other nearest neighbours.
        anew = model != self._model or n_models > _REFRESH_GROWTH * self._n_sorted
        if anew:
            self._model, self._n_sorted, self._n_seen, self._n_near = model, n_models, 0, 0
        centre, new = self._points[model], slice(self._n_seen, n_models)
        squared_distances(self._axes, new.start, new.stop, self._periodic, centre, self._distances)
        if anew:
            sampled = np.sort(self._distances[: n_models : _N_NEAREST // 4])
            self._reach = float(sampled[4]) if len(sampled) > 4 else np.inf
            self._scale = min(max(self._reach, 1e-24), 1.0) ** -0.5
        scale, room, at_centre = self._scale, self._room, np.zeros(len(centre))
        self._n_near = _admit(
            self._points[new],
            self._distances[new],
            centre,
            at_centre,
            scale * self._periodic,
            scale,
            (0.0, self._reach),
            room,
            room[-2],
            self._n_near,
        )
        if anew:
            self._n_nearest = self._n_near
        self._n_seen, carried = n_models, (self._n_nearest, self._n_near, self._reach)
        self._n_near, self._reach = _walk(
            self._points,
            self._distances[:n_models],
            self._periodic,
            centre,
            room,
            scale,
            *carried,
            rng,
            out,
        )
