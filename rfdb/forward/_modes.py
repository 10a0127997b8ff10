"""The fundamental Rayleigh and Love modes of flat layers, by a search that cannot jump modes.

Each value of the period function comes with the number of modes that are slower, which is the
number of negative pivots of the layers' stiffness matrix (the count of Wittrick and Williams).
So secant steps from any guess are safe: the count says on which side of the fundamental mode a
trial lies, however close the next mode is.

For Rayleigh waves, the two motions of `propagator` that have a free surface are carried down as
their minors, `ab` for a₁b₂ - a₂b₁ and so on. These lose no precision where waves are evanescent.
"""

import numpy as np

from rfdb.numerics import Floats, compiled, inlined

# The rows of a model.
_THICKNESS, _VP, _VS, _DENSITY = range(4)
_TOLERANCE_KM_S = 1e-6
# Shares of the velocity, and of the frequency.
_FIRST_STEP, _GROUP_STEP = 1e-3, 5e-3
_MAX_TRIALS = 100
# A slab with clamped faces has no mode of its own while S turns by less than π across it.
_LARGEST_TURN_RAD = 3.0


@inlined
def _turn(q_squared: float, omega_h: float) -> tuple[float, float, float]:
    """cos(ωhq) and sin(ωhq)/q, both times a scale that keeps them finite, and that scale."""
    q = np.sqrt(abs(q_squared))
    angle = omega_h * q
    if angle < 1e-6:
        return 1.0, omega_h, 1.0
    if q_squared > 0:
        return np.cos(angle), np.sin(angle) / q, 1.0
    scale = np.exp(-angle)
    return (1 + scale * scale) / 2, (1 - scale * scale) / (2 * q), scale


@inlined
def _n_slabs(qs_squared: float, omega_h: float) -> int:
    return 1 + int(omega_h * np.sqrt(qs_squared) / _LARGEST_TURN_RAD) if qs_squared > 0 else 1


@inlined
def _negative_pivots(determinant: float, first_element: float) -> int:
    """Of a symmetric matrix of two rows."""
    return 1 if determinant < 0 else 2 * int(first_element < 0)


@compiled
def _rayleigh(model: Floats, omega: float, c: float) -> tuple[float, int]:
    """The period function, which is positive below the fundamental mode, and the count."""
    p, last = 1 / c, model.shape[1] - 1
    m = 2 * model[_VS, 0] ** 2 * p
    ab, ad, bc, cd = m * (1 - p * m), -m * m, -((1 - p * m) ** 2), -m * (1 - p * m)
    ac = bd = 0.0
    # The minor of the two displacements. It changes sign with each slab's pivot determinant.
    moved, count = 1.0, 0
    for layer in range(last):
        qp2, qs2 = model[_VP, layer] ** -2 - p * p, model[_VS, layer] ** -2 - p * p
        n_slabs = _n_slabs(qs2, omega * model[_THICKNESS, layer])
        omega_h = omega * model[_THICKNESS, layer] / n_slabs
        cos_p, sin_p, scale_p = _turn(qp2, omega_h)
        cos_s, sin_s, scale_s = _turn(qs2, omega_h)
        scale = scale_p * scale_s
        # A pivot adds the horizontal stiffness of a slab on a clamp to that of what lies above.
        clamped = 2 * p * p * (scale - cos_p * cos_s) + (p**4 + qp2 * qs2) * sin_p * sin_s
        own = (qp2 * sin_p * cos_s + p * p * cos_p * sin_s) / clamped if clamped > 0 else np.inf
        for _ in range(n_slabs if omega_h else 0):
            above, moved_above = -bd / moved, moved
            ac, bc = cos_p * ac + sin_p * bc, cos_p * bc - qp2 * sin_p * ac
            ad, bd = cos_p * ad + sin_p * bd, cos_p * bd - qp2 * sin_p * ad
            ac, ad = cos_s * ac + qs2 * sin_s * ad, cos_s * ad - sin_s * ac
            bc, bd = cos_s * bc + qs2 * sin_s * bd, cos_s * bd - sin_s * bc
            ab, cd = scale * ab, scale * cd
            moved = p * (ab - cd - p * ad) - bc
            count += _negative_pivots(moved * moved_above, above + own)

        rho, rho_below = model[_DENSITY, layer], model[_DENSITY, layer + 1]
        shear = 2 * p * (model[_VS, layer + 1] ** 2 - rho / rho_below * model[_VS, layer] ** 2)
        keep, rest = rho / rho_below + p * shear, 1 - p * shear
        leak = p * (1 - keep)
        cb = -bc
        ab, cb = keep * ab + shear * cb, leak * ab + rest * cb
        ad, cd = keep * ad + shear * cd, leak * ad + rest * cd
        ab, ad = rest * ab - leak * ad, keep * ad - shear * ab
        cb, cd = rest * cb - leak * cd, keep * cd - shear * cb
        ac, bc, bd = ac * rho / rho_below, -cb, bd * rho / rho_below

    decay_p = np.sqrt(p * p - model[_VP, last] ** -2)
    decay_s = np.sqrt(max(p * p - model[_VS, last] ** -2, 0.0))
    value = decay_p * (ac - decay_s * ad) + bc - decay_s * bd
    stiffness = decay_p / (p * p - decay_p * decay_s) - bd / moved
    return value, count + _negative_pivots(value * moved, stiffness)


@compiled
def _love(model: Floats, omega: float, c: float) -> tuple[float, int]:
    """The same for Love waves, whose count is that of the displacement's zeros."""
    p, last = 1 / c, model.shape[1] - 1
    moved, traction, count = 1.0, 0.0, 0
    for layer in range(last):
        qs2 = model[_VS, layer] ** -2 - p * p
        rigidity = model[_DENSITY, layer] * model[_VS, layer] ** 2
        n_slabs = _n_slabs(qs2, omega * model[_THICKNESS, layer])
        cosine, sine, _ = _turn(qs2, omega * model[_THICKNESS, layer] / n_slabs)
        for _ in range(n_slabs):
            below = cosine * moved + sine * traction / rigidity
            traction = cosine * traction - rigidity * qs2 * sine * moved
            count += int(below * moved < 0)
            moved = below
    decay = np.sqrt(max(p * p - model[_VS, last] ** -2, 0.0))
    value = traction + model[_DENSITY, last] * model[_VS, last] ** 2 * decay * moved
    return value, count + int(value * moved < 0)


@inlined
def _period_function(model: Floats, is_love: bool, omega: float, c: float) -> tuple[float, int]:
    return _love(model, omega, c) if is_love else _rayleigh(model, omega, c)


@compiled
def phase_velocity(model: Floats, is_love: bool, omega: float, guess: float) -> float:
    """NaN if no mode is slower than S in the half-space."""
    fastest = float(model[_VS, -1]) * (1 - 1e-9)
    low, high, is_bracketed = 0.3 * float(model[_VS].min()), fastest, False
    c = guess if low < guess < high else (low + high) / 2
    earlier_c = earlier_value = np.nan
    for _ in range(_MAX_TRIALS):
        value, count = _period_function(model, is_love, omega, c)
        if count:
            high, is_bracketed = c, True
        elif c == fastest:
            return np.nan
        else:
            low = c
        slope = (value - earlier_value) / (c - earlier_c)
        step = -value / slope
        if count > 1:
            step = value = np.nan
        elif np.isnan(slope):
            step = (-c if count else c) * _FIRST_STEP
        elif slope >= 0:
            step = np.nan
        # The error after a secant step is about its product with the step before.
        elif (
            abs(step) * max(abs(c - earlier_c), 1e-2) < _TOLERANCE_KM_S / 10
            and low <= c + step <= high
        ):
            return c + step
        if is_bracketed and high - low < _TOLERANCE_KM_S / 10:
            return (low + high) / 2
        earlier_c, earlier_value = c, value
        if low < c + step < high:
            c += step
        else:
            c = (low + high) / 2 if is_bracketed else fastest
    return np.nan


@compiled
def group_velocity(model: Floats, is_love: bool, omega: float, c: float) -> float:
    """From the phase velocities at two nearby frequencies."""
    lower, higher = omega * (1 - _GROUP_STEP), omega * (1 + _GROUP_STEP)
    c_lower = phase_velocity(model, is_love, lower, c)
    c_higher = phase_velocity(model, is_love, higher, 2 * c - c_lower)
    return (higher - lower) / (higher / c_higher - lower / c_lower)


@compiled
def fundamental_mode(model: Floats, is_love: bool, is_group: bool, periods_s: Floats) -> Floats:
    """Phase or group velocities at rising periods. `model` has the rows of `Layers`."""
    phase, found = np.empty(len(periods_s)), np.empty(len(periods_s))
    for i, period_s in enumerate(periods_s):
        guess = phase[i - 1] if i else np.nan
        if i > 1 and np.isfinite(phase[i - 2]):
            ratio = (period_s - periods_s[i - 1]) / (periods_s[i - 1] - periods_s[i - 2])
            guess += min(ratio, 1.5) * (phase[i - 1] - phase[i - 2])
        omega = 2 * np.pi / period_s
        found[i] = phase[i] = phase_velocity(model, is_love, omega, guess)
        if is_group and np.isfinite(phase[i]):
            found[i] = group_velocity(model, is_love, omega, phase[i])
    return found
