"""The fundamental mode of a model, by following the roots from those of a nearby model.

Eight periods take secant steps together, on the period functions of `_modes`. A root is kept only
if no mode at all is found just below it, so it cannot be a higher one. Any other period gets the
full search.
"""

import numpy as np

from rfdb._lanes import N_DOUBLE, Lanes, least, load, most, square_root, store
from rfdb.forward._modes import group_velocity, phase_velocity
from rfdb.numerics import Floats, compiled, inlined

# The rows of a layer's constants.
_N_CONSTANTS = 5
_P_SLOWNESS_2, _S_SLOWNESS_2, _DENSITY_RATIO, _SHEAR, _RIGIDITY = range(_N_CONSTANTS)
# What lies below the depth where S has decayed by exp(-this) changes a root by a millionth.
_DEEPEST_DECAY = 7.0
# Shares of the velocity.
_FIRST_STEP, _LARGEST_STEP, _LARGEST_RISE = 1e-3, 0.04, 0.07
_MAX_STEPS = 9
_LAST_STEP_KM_S, _OFFSET_KM_S, _GROUP_STEP = 1.5e-4, 1e-5, 1e-6
# The count of modes holds while S turns by less than π across a layer.
_LARGEST_TURN_2 = 9.0


@inlined
def _turn(q_squared: Lanes, omega_h: Lanes) -> tuple[Lanes, Lanes]:
    """cos(ωhq) and sin(ωhq)/q for real or imaginary q, by doubling a sixteenth of the angle."""
    x = q_squared * omega_h * omega_h * (1 / 256)
    cosine = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x * (1 / 40320 - x * (1 / 3628800)))))
    sine = 1 + x * (
        -1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x * (1 / 362880 - x * (1 / 39916800))))
    )
    for _ in range(4):
        sine, cosine = sine * cosine, (cosine + cosine) * cosine - 1
    return cosine, sine * omega_h


@compiled
def _rayleigh(
    own: Floats, last: int, omega_h: Floats, stretch: float, c: Lanes
) -> tuple[Lanes, Lanes]:
    """The period function, and a margin that is negative if any mode is slower than c."""
    p = 1 / c
    p2, m = p * p, 2 / own[_S_SLOWNESS_2, 0] * p
    g = 1 - p * m
    ab, ad, bc, cd = m * g, -1 * m * m, -1 * g * g, -1 * m * g
    ac = bd = 0 * p
    margin: Lanes = ac + 1
    moved = growth = ac + 1
    for layer in range(last):
        qp2, qs2 = own[_P_SLOWNESS_2, layer] - p2, own[_S_SLOWNESS_2, layer] - p2
        length = stretch * load(omega_h, N_DOUBLE * layer)
        cos_p, sin_p = _turn(qp2, length)
        cos_s, sin_s = _turn(qs2, length)
        growth = growth * most(cos_p, 1) * most(cos_s, 1)
        clamped = 2 * p2 * (1 - cos_p * cos_s) + (p2 * p2 + qp2 * qs2) * sin_p * sin_s
        pivot = (qp2 * sin_p * cos_s + p2 * cos_p * sin_s) * moved - bd * clamped
        ac, bc = cos_p * ac + sin_p * bc, cos_p * bc - qp2 * sin_p * ac
        ad, bd = cos_p * ad + sin_p * bd, cos_p * bd - qp2 * sin_p * ad
        ac, ad = cos_s * ac + qs2 * sin_s * ad, cos_s * ad - sin_s * ac
        bc, bd = cos_s * bc + qs2 * sin_s * bd, cos_s * bd - sin_s * bc
        moved = p * (ab - cd - p * ad) - bc
        margin = least(least(margin, moved), least(pivot, _LARGEST_TURN_2 - qs2 * length * length))

        ratio, shear = own[_DENSITY_RATIO, layer], own[_SHEAR, layer] * p
        keep, rest = ratio + p * shear, 1 - p * shear
        leak = p * (1 - keep)
        ab, cb = keep * ab - shear * bc, leak * ab - rest * bc
        ad, cd = keep * ad + shear * cd, leak * ad + rest * cd
        ab, ad = rest * ab - leak * ad, keep * ad - shear * ab
        bc, cd = leak * cd - rest * cb, keep * cd - shear * cb
        ac, bd = ac * ratio, bd * ratio
    decay_p = square_root(p2 - own[_P_SLOWNESS_2, last])
    decay_s = square_root(p2 - own[_S_SLOWNESS_2, last])
    value = decay_p * (ac - decay_s * ad) + bc - decay_s * bd
    stiffness = decay_p * moved - bd * (p2 - decay_p * decay_s)
    return value / growth, least(least(value, stiffness), margin)


@compiled
def _love(own: Floats, last: int, omega_h: Floats, stretch: float, c: Lanes) -> tuple[Lanes, Lanes]:
    p2 = 1 / (c * c)
    traction = 0 * p2
    margin: Lanes = traction + 1
    moved = growth = traction + 1
    for layer in range(last):
        qs2, rigidity = own[_S_SLOWNESS_2, layer] - p2, own[_RIGIDITY, layer]
        length = stretch * load(omega_h, N_DOUBLE * layer)
        cosine, sine = _turn(qs2, length)
        growth = growth * most(cosine, 1)
        below = cosine * moved + sine * traction * (1 / rigidity)
        moved, traction = below, cosine * traction - rigidity * qs2 * sine * moved
        margin = least(least(margin, moved), _LARGEST_TURN_2 - qs2 * length * length)
    value = traction + own[_RIGIDITY, last] * square_root(p2 - own[_S_SLOWNESS_2, last]) * moved
    return value / growth, least(value, margin)


@inlined
def _period_function(
    own: Floats, last: int, is_love: bool, omega_h: Floats, stretch: float, c: Lanes
) -> tuple[Lanes, Lanes]:
    if is_love:
        return _love(own, last, omega_h, stretch, c)
    return _rayleigh(own, last, omega_h, stretch, c)


@inlined
def _largest(lanes: Lanes, room: Floats) -> float:
    """Of those that are not NaN."""
    store(room, 0, lanes)
    largest = -np.inf
    for i in range(N_DOUBLE):
        largest = room[i] if room[i] > largest else largest
    return largest


@inlined
def _fill_lengths(
    model: Floats, own: Floats, omega: Lanes, c: Lanes, omega_h: Floats, room: Floats
) -> tuple[int, Lanes]:
    """Fill in ω times each thickness, down to where the waves have died away.

    Returns the number of the layer that serves as the half-space, and a margin that is negative
    where what was left out could guide a slower wave.
    """
    p2, last = 1 / (c * c), 0
    left = margin = 0 * c + _DEEPEST_DECAY
    is_reached = True
    for layer in range(model.shape[1] - 1):
        decay_2 = p2 - own[_S_SLOWNESS_2, layer]
        margin = least(margin, most(decay_2, left - 1e-6))
        if is_reached:
            decay = square_root(most(decay_2, 1e-12))
            length = least(omega * model[0, layer], left / decay)
            store(omega_h, N_DOUBLE * layer, length)
            # A mode may live in a slow layer at depth, so the decay counts from the last of those.
            renewed = least(-1e12 * decay_2, _DEEPEST_DECAY)
            left, last = most(most(left - length * decay, 0), renewed), layer + 1
            is_reached = _largest(left, room) > 1e-9
    return last, margin


@compiled
def follow_mode(
    model: Floats, is_love: bool, omega_rad_s: Floats, phase: Floats, group: Floats
) -> int:
    """Replace the phase velocities of a nearby model, or NaN, by those of this one.

    `model` has the rows of `Layers`. The other arrays have a multiple of eight values, best in
    order of frequency. `group` gets the group velocities, unless it is empty. Returns the number
    of periods that needed the full search.
    """
    n_layers = model.shape[1]
    own, omega_h = np.empty((_N_CONSTANTS, n_layers)), np.empty(N_DOUBLE * n_layers)
    for layer in range(n_layers):
        below = min(layer + 1, n_layers - 1)
        vs, ratio = model[2, layer], model[3, layer] / model[3, below]
        own[_P_SLOWNESS_2, layer], own[_S_SLOWNESS_2, layer] = model[1, layer] ** -2, vs**-2
        own[_DENSITY_RATIO, layer], own[_RIGIDITY, layer] = ratio, model[3, layer] * vs * vs
        own[_SHEAR, layer] = 2 * (model[2, below] ** 2 - ratio * vs * vs)

    room, n_searched = np.empty(N_DOUBLE), 0
    for start in range(0, len(phase), N_DOUBLE):
        earlier: Lanes = load(phase, start)
        # Faster waves reach deeper.
        fastest: Lanes = (1 + _LARGEST_RISE) * earlier
        last, margin = _fill_lengths(model, own, load(omega_rad_s, start), fastest, omega_h, room)
        fastest = least(fastest, model[2, last] * (1 - 1e-5))
        earlier = least(earlier, fastest)
        earlier_value, _ = _period_function(own, last, is_love, omega_h, 1.0, earlier)
        c: Lanes = earlier * (1 - _FIRST_STEP)
        for _trial in range(_MAX_STEPS):
            value, _ = _period_function(own, last, is_love, omega_h, 1.0, c)
            rise = value - earlier_value
            step: Lanes = value * (earlier - c) * rise / (rise * rise + 1e-300)
            step = most(least(step, _LARGEST_STEP * c), -_LARGEST_STEP * c)
            earlier, earlier_value, c = c, value, least(c + step, fastest)
            if _largest(step * step, room) < _LAST_STEP_KM_S**2:
                break
        below_root = c - _OFFSET_KM_S
        value, modes = _period_function(own, last, is_love, omega_h, 1.0, below_root)
        above, _ = _period_function(own, last, is_love, omega_h, 1.0, c + _OFFSET_KM_S)
        store(phase, start, below_root + 2 * _OFFSET_KM_S * value / (value - above))
        if len(group):
            higher, _ = _period_function(own, last, is_love, omega_h, 1 + _GROUP_STEP, below_root)
            slope = (higher - value) / (value - above) * (2 * _OFFSET_KM_S / _GROUP_STEP)
            store(group, start, c / (1 - slope / c))
        store(room, 0, least(least(modes, margin), 0 - above))
        for i in range(start, start + N_DOUBLE):
            if not room[i - start] >= 0:
                n_searched += 1
                near = phase[i - 1] if i and np.isnan(phase[i]) else phase[i]
                phase[i] = phase_velocity(model, is_love, omega_rad_s[i], near)
                if len(group):
                    group[i] = group_velocity(model, is_love, omega_rad_s[i], phase[i])
    return n_searched


def whole_lanes(values: Floats) -> Floats:
    """The values with the last repeated, up to a multiple of eight."""
    return np.pad(np.asarray(values, float), (0, -len(values) % N_DOUBLE), "edge")
