"""The ratio of radial to vertical motion under many media, in single precision, for inversions.

One of the two upgoing waves in the half-space is absent. That condition is a weighted sum of the
four waves, and its weights are carried up to the free surface, where they fix R/Z. Crossing a
layer delays each weight relative to that of upgoing S, and crossing an interface mixes them as in
`propagator`. Attenuation and sphericity change the delays alone. Q does not depend on frequency,
and the velocities are those at 1 Hz.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from rfdb._lanes import (
    N_SINGLE,
    Lanes,
    aligned_zeros,
    least,
    load,
    most,
    nearest_whole,
    square_root,
    store,
)
from rfdb.forward._media import MAX_STEPS, N_STEP_ROWS, P_PER_S_LOSS, cut_into_steps
from rfdb.numerics import Floats, compiled, inlined

_MOST_GRAZING = 0.99
_N_COEFFICIENT_ROWS = 15
# Up to this time over Q, the dispersion that goes with a loss is too small to compute in full.
_SLIGHT_LOSS_S = 0.01


def _series(function: Chebyshev) -> tuple[float, ...]:
    return tuple(np.real(function.convert(kind=Polynomial).coef).tolist())


# In powers of the square of a number of turns within ±1/2. Both are good to 3e-6.
_COSINE = _series(Chebyshev.interpolate(lambda x: np.cos(2 * np.pi * np.sqrt(x)), 5, (0, 0.25)))
_SINE = _series(Chebyshev.interpolate(lambda x: 2 * np.pi * np.sinc(2 * np.sqrt(x)), 5, (0, 0.25)))


def frequency_table(omega_step: float, n_frequencies: int, damping_per_s: float = 0.0) -> Floats:
    """What a second of delay, and a second over Q, do at each frequency: decays and turns.

    With damping, the spectra are those of the traces times exp(-damping t).
    """
    padded = N_SINGLE * -(-n_frequencies // N_SINGLE)
    s = damping_per_s + 1j * omega_step * np.arange(padded)
    loss = -s * np.log(s / (2 * np.pi) + 1e-30) / np.pi
    return np.array([s.real, s.imag / (2 * np.pi), loss.real, loss.imag / (2 * np.pi)], np.float32)


@inlined
def _delay(decay: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    """exp(-decay - 2πi turns)."""
    part = nearest_whole(turns) - turns
    x = part * part
    c, s = _COSINE, _SINE
    cosine = c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * c[5]))))
    sine = s[0] + x * (s[1] + x * (s[2] + x * (s[3] + x * (s[4] + x * s[5]))))
    # A Taylor series for the sixteenth root.
    d = least(decay, 30.0)
    size = 1 + d * (-1 / 16 + d * (1 / 512 + d * (-1 / 24576 + d * (1 / 1572864))))
    for _ in range(4):
        size = size * size
    return size * cosine, size * part * sine


@inlined
def _vertical_slowness(velocity: Lanes, p: Lanes, largest_sine: float) -> Lanes:
    return square_root(most(1 / (velocity * velocity), p * p * largest_sine**-2) - p * p)


@inlined
def _fill_coefficients(
    steps: Floats, n: int, p: float, largest_sine: float, stride_hz: float, out: Floats
) -> None:
    """For each layer: two delays, their losses, the mixing at its base, and the delays' strides.

    The last row of `steps` has the factor by which sphericity raises the slowness.
    """
    row = steps.shape[1]
    for i in range(0, n - 1, N_SINGLE):
        thickness_km, vp, vs = load(steps, i), load(steps, row + i), load(steps, 2 * row + i)
        local = p * load(steps, N_STEP_ROWS * row + i)
        qp, qs = _vertical_slowness(vp, local, largest_sine), _vertical_slowness(vs, local, 1.0)
        lossy_km = thickness_km * load(steps, 4 * row + i)
        loss_p, loss_s = P_PER_S_LOSS * lossy_km / (vp * vp * qp), lossy_km / (vs * vs * qs)
        store(out, i, thickness_km * (qs - qp))
        store(out, row + i, thickness_km * (qs + qp))
        store(out, 2 * row + i, loss_s - loss_p)
        store(out, 3 * row + i, loss_s + loss_p)
        for wave in range(2):
            decay = np.pi * stride_hz * load(out, (2 + wave) * row + i)
            real, imag = _delay(decay, stride_hz * load(out, wave * row + i))
            store(out, (11 + 2 * wave) * row + i, real)
            store(out, (12 + 2 * wave) * row + i, imag)

        flat = 0 * vp + p
        vs_below = load(steps, 2 * row + i + 1)
        qp, qs = _vertical_slowness(vp, flat, largest_sine), _vertical_slowness(vs, flat, 1.0)
        over_qp = 1 / _vertical_slowness(load(steps, row + i + 1), flat, largest_sine)
        over_qs = 1 / _vertical_slowness(vs_below, flat, 1.0)
        rho, rho_below = load(steps, 3 * row + i), load(steps, 3 * row + i + 1)
        step = 2 * p * (rho_below * vs_below * vs_below - rho * vs * vs)
        kept, rest = rho + p * step, rho_below - p * step
        leak = p * (rho_below - kept)
        scale = 1 / (kept + rest * qs * over_qs)
        store(out, 4 * row + i, scale * kept)
        store(out, 5 * row + i, scale * step * qs)
        store(out, 6 * row + i, scale * leak * over_qs)
        store(out, 7 * row + i, scale * rest * qs * over_qs)
        store(out, 8 * row + i, scale * rest * qp * over_qp)
        store(out, 9 * row + i, scale * leak * over_qp)
        store(out, 10 * row + i, scale * step * qp)


@inlined
def _across(weights: Floats, k: int, own: Floats, layer: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The weights of Pd, Pu, Sd and Su above the base of a layer, from those below it."""
    p_down, p_up, s_down, s_up = _four(weights, k)
    a, b, c, d = p_down + p_up, p_down - p_up, s_down - s_up, s_down + s_up
    a, c = own[4, layer] * a + own[6, layer] * c, own[5, layer] * a + own[7, layer] * c
    b, d = own[8, layer] * b - own[10, layer] * d, own[4, layer] * d - own[9, layer] * b
    return a + b, a - b, d + c, d - c


@inlined
def _four(weights: Floats, k: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return (
        load(weights, k),
        load(weights, k + N_SINGLE),
        load(weights, k + 2 * N_SINGLE),
        load(weights, k + 3 * N_SINGLE),
    )


@inlined
def _product(
    a: Lanes, a_imag: Lanes, b: Lanes | float, b_imag: Lanes | float
) -> tuple[Lanes, Lanes]:
    return a * b - a_imag * b_imag, a * b_imag + a_imag * b


@inlined
def _layer_delay(delay_s: float, loss_s: float, table: Floats, k: int) -> tuple[Lanes, Lanes]:
    row = table.shape[1]
    return _delay(
        delay_s * load(table, k) + loss_s * load(table, 2 * row + k),
        delay_s * load(table, row + k) + loss_s * load(table, 3 * row + k),
    )


@compiled
def _carry_up(own: Floats, n: int, table: Floats, weights: Floats) -> None:
    """`weights` is (block of frequencies, real or imaginary, wave, frequency)."""
    for layer in range(n - 2, -1, -1):
        early, early_i = _layer_delay(own[0, layer], own[2, layer], table, 0)
        late, late_i = _layer_delay(own[1, layer], own[3, layer], table, 0)
        for k in range(0, table.shape[1], N_SINGLE):
            if k and own[3, layer] > _SLIGHT_LOSS_S:
                early, early_i = _layer_delay(own[0, layer], own[2, layer], table, k)
                late, late_i = _layer_delay(own[1, layer], own[3, layer], table, k)
            elif k:
                early, early_i = _product(early, early_i, own[11, layer], own[12, layer])
                late, late_i = _product(late, late_i, own[13, layer], own[14, layer])
            real, imag = 8 * k, 8 * k + 4 * N_SINGLE
            pd, pu, sd, su = _across(weights, real, own, layer)
            pd_i, pu_i, sd_i, su_i = _across(weights, imag, own, layer)
            last, last_i = _product(early, early_i, late, late_i)
            pd, pd_i = _product(pd, pd_i, late, late_i)
            pu, pu_i = _product(pu, pu_i, early, early_i)
            sd, sd_i = _product(sd, sd_i, last, last_i)
            _store_four(weights, real, pd, pu, sd, su)
            _store_four(weights, imag, pd_i, pu_i, sd_i, su_i)


@inlined
def _store_four(weights: Floats, k: int, pd: Lanes, pu: Lanes, sd: Lanes, su: Lanes) -> None:
    store(weights, k, pd)
    store(weights, k + N_SINGLE, pu)
    store(weights, k + 2 * N_SINGLE, sd)
    store(weights, k + 3 * N_SINGLE, su)


@inlined
def _free_motion(weights: Floats, k: int, surface: tuple[float, ...]) -> tuple[Lanes, Lanes]:
    """The real or the imaginary parts of R and Z, up to a common factor."""
    pd, pu, sd, su = _four(weights, k)
    m, over_qp, over_qs = surface
    return over_qp * (pd - pu) - m * (sd + su), m * (pd + pu) + over_qs * (sd - su)


@compiled
def ratio_spectra(
    media: Floats,
    slownesses_s_km: Floats,
    s_angles_rad: Floats,
    gauss_a: float,
    curvature_per_km: float,
    table: Floats,
) -> Floats:
    """Unfiltered spectra as (slowness, medium, real or imaginary, frequency).

    With no angles they are R/Z of incident P, and NaN where P cannot cross a medium. With an angle
    for each slowness they are L/Q of incident S, reversed in time. A layer that is too fast for P
    is then held just short of that, so that one ray does not rule out a medium.
    """
    incident_p, n_frequencies = not len(s_angles_rad), table.shape[1]
    out = np.empty((len(slownesses_s_km), len(media), 2, n_frequencies), np.float32)
    room = media.shape[1] * MAX_STEPS + N_SINGLE
    steps = np.ones((N_STEP_ROWS + 1, room), np.float32)
    own = np.empty((_N_COEFFICIENT_ROWS, room), np.float32)
    weights = aligned_zeros(8 * n_frequencies).reshape(-1, 2, 4, N_SINGLE)
    largest_sine, stride_hz = 1.0 if incident_p else _MOST_GRAZING, N_SINGLE * table[1, 1]
    for i in range(len(media)):
        n, depth_km, fastest = cut_into_steps(media[i], gauss_a, steps), 0.0, 0.0
        for layer in range(n):
            stretch = 1 / (1 - curvature_per_km * (depth_km + steps[0, layer] / 2))
            steps[N_STEP_ROWS, layer], depth_km = stretch, depth_km + steps[0, layer]
            fastest = max(fastest, stretch * steps[1, layer])
        for j, p in enumerate(slownesses_s_km):
            if incident_p and not p * fastest < 0.9999:
                out[j, i] = np.nan
                continue
            _fill_coefficients(steps, n, p, largest_sine, stride_hz, own)
            zero = 0 * load(table, 0)
            for k in range(0, 8 * n_frequencies, 8 * N_SINGLE):
                _store_four(
                    weights, k, zero, zero + int(not incident_p), zero, zero + int(incident_p)
                )
                _store_four(weights, k + 4 * N_SINGLE, zero, zero, zero, zero)
            _carry_up(own, n, table, weights)
            vp, vs = min(float(steps[1, 0]), largest_sine / p), float(steps[2, 0])
            m = 2 * vs * vs * p
            g = 1 - m * p
            surface = m, g / np.sqrt(vp**-2 - p * p), g / np.sqrt(vs**-2 - p * p)
            angle = 0.0 if incident_p else s_angles_rad[j]
            cosine, sine = np.cos(angle), np.sin(angle)
            start = 2 * n_frequencies * (j * len(media) + i)
            for k in range(0, n_frequencies, N_SINGLE):
                r, z = _free_motion(weights, 8 * k, surface)
                r_i, z_i = _free_motion(weights, 8 * k + 4 * N_SINGLE, surface)
                if not incident_p:
                    r, z = z * cosine + r * sine, z * sine - r * cosine
                    r_i, z_i = z_i * -cosine - r_i * sine, r_i * cosine - z_i * sine
                scale = 1 / (z * z + z_i * z_i)
                store(out, start + k, (r * z + r_i * z_i) * scale)
                store(out, start + n_frequencies + k, (r_i * z - r * z_i) * scale)
    return out
