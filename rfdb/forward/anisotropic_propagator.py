"""The response of flat anisotropic layers to P, where every wave travels.

The amplitude of an upgoing wave in the half-space is a linear function of the six amplitudes in any
layer, and so of the surface's motion. These functions are carried up. The two for S must vanish,
which gives the motion's direction, and so the receiver functions. The one for P gives its size.
"""

import numpy as np

from rfdb.forward.plane_waves import (
    AXIS,
    THICKNESS,
    fill_waves,
    flux,
    in_ray_frame,
    slowness_pairs,
    solid_of,
)
from rfdb.forward.propagator import fill_harmonics, workspace
from rfdb.numerics import Floats, compiled

_Six = tuple[float, float, float, float, float, float]


def propagate_p(
    media: Floats,
    slowness_s_km: Floats,
    back_azimuth_deg: Floats,
    omega_step: float,
    n_frequencies: int,
    *,
    ratios: bool = False,
    damping_per_s: float = 0.0,
) -> Floats:
    """Spectra as (model, ray, component, real or imaginary, frequency); NaN if P cannot cross.

    The components are R, T and Z, with time zero at the direct wave. `ratios` gives R/Z and T/Z
    alone, in single precision. The frequencies are ω - i·damping, for ω = 0, omega_step, ...
    """
    n_rows, dtype = (2, np.float32) if ratios else (3, np.float64)
    _, turns = workspace(n_frequencies, dtype)
    n = turns.shape[1]
    out = np.empty((len(media), len(slowness_s_km), n_rows, 2, n), dtype)
    _fill_spectra(
        np.ascontiguousarray(media),
        np.ascontiguousarray(slowness_s_km),
        np.radians(back_azimuth_deg),
        omega_step,
        damping_per_s,
        np.empty((6, 2 * n_rows * n), dtype),
        np.empty((6, 6), dtype),
        turns,
        np.empty((3, 6, 6)),
        out,
    )
    return out[..., :n_frequencies]


@compiled
def _fill_spectra(
    media: Floats,
    slowness_s_km: Floats,
    back_azimuth_rad: Floats,
    omega_step: float,
    damping: float,
    state: Floats,
    mixing: Floats,
    turns: Floats,
    room: Floats,
    out: Floats,
) -> None:
    """`state` is (wave, function × real or imaginary × frequency), for SV, SH and perhaps P."""
    waves, splitting, q = room[0], room[1], room[2, 0]
    n_rows, n, last = out.shape[2], out.shape[4], media.shape[1] - 1
    for model in range(len(media)):
        layers = media[model]
        for ray in range(len(slowness_s_km)):
            p, delay_s, sign = slowness_s_km[ray], 0.0, 1.0
            cos_baz, sin_baz = np.cos(back_azimuth_rad[ray]), np.sin(back_azimuth_rad[ray])
            for layer in range(last, -1, -1):
                solid = solid_of(layers, layer)
                axis = in_ray_frame(layers, layer, AXIS, cos_baz, sin_baz)
                means, squares = slowness_pairs(solid, axis, p)
                for i in range(3):
                    q[i], q[i + 3] = means[i] + np.sqrt(squares[i]), means[i] - np.sqrt(squares[i])
                fill_waves(solid, axis, p, q, waves)
                if layer == last:
                    sign = 1.0 if p * waves[3, 0] + q[3] * waves[3, 2] > 0 else -1.0
                    _start(state, n_rows, n)
                else:
                    h = layers[layer, THICKNESS]
                    delay_s -= h * q[3]
                    for i in range(6):
                        decay = np.exp(-damping * h * q[i])
                        for j in range(6):
                            total = 0.0
                            for k in range(6):
                                total += waves[i, k] * splitting[j, k]
                            mixing[i, j] = decay * total
                    _mix(state, mixing)
                    for i in range(3):
                        fill_harmonics(-omega_step * h * q[i], -omega_step * h * q[i + 3], turns)
                        _turn(state, i, turns)
                for i in range(6):
                    over = 0.5 / flux(waves, i)
                    for k in range(3):
                        splitting[i, k] = waves[i, k + 3] * over
                        splitting[i, k + 3] = waves[i, k] * over
            if n_rows == 3:
                sign *= np.exp(-damping * delay_s)
                fill_harmonics(-omega_step * delay_s, 0.0, turns)
            for i in range(6):
                for j in range(6):
                    mixing[i, j] = splitting[j, i]
            _mix(state, mixing)
            _solve(state, turns, sign, out[model, ray])


@compiled
def _start(state: Floats, n_rows: int, n: int) -> None:
    for wave in range(6):
        for k in range(state.shape[1]):
            state[wave, k] = 0
    for row in range(n_rows):
        for k in range(n):
            state[3 + (row + 1) % 3, np.uint64(2 * row * n + k)] = 1


@compiled
def _row(matrix: Floats, i: int) -> _Six:
    return matrix[i, 0], matrix[i, 1], matrix[i, 2], matrix[i, 3], matrix[i, 4], matrix[i, 5]


@compiled
def _dot(a: _Six, b: _Six) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]


@compiled
def _mix(state: Floats, m: Floats) -> None:
    """state = m @ state. With the matrix in tuples, the loop vectorises."""
    m0, m1, m2, m3, m4, m5 = _row(m, 0), _row(m, 1), _row(m, 2), _row(m, 3), _row(m, 4), _row(m, 5)
    for k in range(state.shape[1]):
        x = state[0, k], state[1, k], state[2, k], state[3, k], state[4, k], state[5, k]
        state[0, k], state[1, k], state[2, k] = _dot(m0, x), _dot(m1, x), _dot(m2, x)
        state[3, k], state[4, k], state[5, k] = _dot(m3, x), _dot(m4, x), _dot(m5, x)


@compiled
def _turn(state: Floats, down: int, turns: Floats) -> None:
    """Apply their phases across a layer to one downgoing wave and its upgoing fellow."""
    n = np.uint64(turns.shape[1])
    for side in range(2):
        wave = np.uint64(down + 3 * side)
        for row in range(state.shape[1] // (2 * turns.shape[1])):
            first = np.uint64(2 * row) * n
            for k in range(n):
                x, y = state[wave, first + k], state[wave, first + n + k]
                cosine, sine = turns[2 * side, k], turns[2 * side + 1, k]
                state[wave, first + k] = x * cosine - y * sine
                state[wave, first + n + k] = y * cosine + x * sine


@compiled
def _solve(state: Floats, turns: Floats, scale: float, out: Floats) -> None:
    """The motion is the cross product of the two functions for S, over its Z or over its P."""
    n = np.uint64(out.shape[2])
    one, two, three = n, n + n, n + n + n
    for axis in range(3):
        i, j = (axis + 1) % 3, (axis + 2) % 3
        for k in range(n):
            ar, ai, br, bi = state[i, k], state[i, one + k], state[j, two + k], state[j, three + k]
            cr, ci, dr, di = state[j, k], state[j, one + k], state[i, two + k], state[i, three + k]
            state[3 + axis, k] = ar * br - ai * bi - cr * dr + ci * di
            state[3 + axis, one + k] = ar * bi + ai * br - cr * di - ci * dr
    if len(out) == 2:
        for k in range(n):
            turns[2, k], turns[3, k] = -state[5, k], -state[5, one + k]
    else:
        for k in range(n):
            size = 0j
            for axis in range(3):
                of_p = complex(state[axis, two + two + k], state[axis, two + three + k])
                size += of_p * complex(state[3 + axis, k], state[3 + axis, one + k])
            size *= scale * complex(turns[0, k], turns[1, k])
            turns[2, k], turns[3, k] = size.real, size.imag
            state[5, k], state[5, one + k] = -state[5, k], -state[5, one + k]
    for axis in range(len(out)):
        for k in range(n):
            x, y, c, d = state[3 + axis, k], state[3 + axis, one + k], turns[2, k], turns[3, k]
            power = c * c + d * d
            out[axis, 0, k], out[axis, 1, k] = (x * c + y * d) / power, (y * c - x * d) / power
