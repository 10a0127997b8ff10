"""Continuing the surface motion down through sediment or ice, after Tao et al. (2014).

Only P comes up from the mantle. So the upgoing S wave in the crust is what its interfaces make of
the other three waves, and the right model leaves no other. Each wave is delayed by its time
relative to upgoing S, which makes the continuation a causal filter that starts with the radial.

The waves are those of `forward.reflectivity`, in the order upgoing S, upgoing P, downgoing P and
downgoing S. At the Moho the last three give Ps, PpPs and PpSs+PsPs. Spectra are stored as rows of
real and imaginary parts in single precision, so that the loops vectorise.
"""

import numpy as np

from rfdb.numerics import Complexes, Floats, compiled, inlined

N_COVER_COLUMNS, N_INTERFACE_COLUMNS = 5, 4
# The columns of a layer of the cover. The last layer is the basement.
THICKNESS, VP, VS, DENSITY, INVERSE_Q = range(N_COVER_COLUMNS)
# The columns of an interface. Its depth is below the cover, and its Vp/Vs the mean down to it.
DEPTH, VP_VS, STEP, WIDTH = range(N_INTERFACE_COLUMNS)

_LANES = 16
_P_PER_S_LOSS = 0.4
# A Moho, whose conversions stand for those of any step in Vs in proportion to its size.
_ABOVE, _BELOW = (6.5, 3.72, 2.85), (8.05, 4.5, 3.3)


@inlined
def _mixing(
    above: tuple[float, float, float], below: tuple[float, float, float], p: float
) -> tuple[float, float, float, float, float, float, float, float]:
    """Coefficients that carry the sums and differences of the waves across an interface.

    With a = Pd + Pu, b = Pd - Pu, c = Sd - Su and d = Sd + Su, they are aa, ac, ca, cc, bb, bd, db
    and dd, scaled so that upgoing S keeps its size.
    """
    qp1, qs1 = np.sqrt(above[0] ** -2 - p * p), np.sqrt(above[1] ** -2 - p * p)
    qp2, qs2 = np.sqrt(below[0] ** -2 - p * p), np.sqrt(below[1] ** -2 - p * p)
    step = 2 * p * (below[2] * below[1] ** 2 - above[2] * above[1] ** 2)
    kept, rest = above[2] + p * step, below[2] - p * step
    leak = p * (below[2] - kept)
    scale = 2 / (kept + rest * qs1 / qs2)
    return (
        scale * kept,
        scale * step * qs1,
        scale * leak / qs2,
        scale * rest * qs1 / qs2,
        scale * rest * qp1 / qp2,
        -scale * leak / qp2,
        -scale * step * qp1,
        scale * kept,
    )


@compiled
def conversions_per_step(p: float) -> tuple[float, float, float]:
    """What an interface adds to upgoing S of each other wave, for each km/s of its step in Vs."""
    _, _, ca, cc, _, _, db, dd = _mixing(_ABOVE, _BELOW, p)
    half = 0.5 / (_BELOW[1] - _ABOVE[1])
    return -half * (db + ca), half * (db - ca), half * (dd - cc)


@inlined
def _delays_s_km(vp: float, vs: float, p: float) -> tuple[float, float, float]:
    qp, qs = np.sqrt(vp**-2 - p * p), np.sqrt(vs**-2 - p * p)
    return qs - qp, qs + qp, 2 * qs


@inlined
def _fill_powers(decay: float, angle: float, out: Floats) -> None:
    """exp(-k decay - ik angle) for k = 0, 1, 2, ..."""
    step, power = np.exp(-decay) * complex(np.cos(angle), -np.sin(angle)), 1 + 0j
    for k in range(_LANES):
        out[0, k], out[1, k] = power.real, power.imag
        power *= step
    filled, n = np.uint64(_LANES), np.uint64(out.shape[1])
    while filled < n:
        count = min(filled, n - filled)
        by_real, by_imag = np.float32(power.real), np.float32(power.imag)
        for k in range(count):
            real, imag = out[0, k], out[1, k]
            out[0, filled + k] = real * by_real - imag * by_imag
            out[1, filled + k] = imag * by_real + real * by_imag
        power, filled = power * power, filled + count


@compiled
def _continue_down(
    data: Floats,
    p: float,
    omega_step: float,
    scale: float,
    tilt: float,
    cover: Floats,
    waves: Floats,
    turn: Floats,
) -> None:
    """Fill `waves` with those at the top of the basement.

    `data` has the trace and its pulse. The vertical is `scale` times the pulse. For a Q trace both
    are turned back by the angle whose tangent is `tilt`.
    """
    real = np.float32
    vp, vs = cover[0, VP], cover[0, VS]
    qp, qs, m = np.sqrt(vp**-2 - p * p), np.sqrt(vs**-2 - p * p), 2 * vs * vs * p
    g = 1 - m * p
    size = -1 / (g / qs + m * tilt)
    for part in range(2):
        for k in range(waves.shape[2]):
            trace, pulse = data[0, part, k], real(scale) * data[1, part, k]
            radial, vertical = trace + real(tilt) * pulse, pulse - real(tilt) * trace
            a, b = real(size * m) * radial, real(-size * g / qp) * vertical
            c, d = real(size * g / qs) * radial, real(size * m) * vertical
            waves[0, part, k], waves[1, part, k] = d - c, a - b
            waves[2, part, k], waves[3, part, k] = a + b, d + c

    for layer in range(len(cover) - 1):
        above = cover[layer, VP], cover[layer, VS], cover[layer, DENSITY]
        below = cover[layer + 1, VP], cover[layer + 1, VS], cover[layer + 1, DENSITY]
        delays = _delays_s_km(above[0], above[1], p)
        angle, loss = omega_step * cover[layer, THICKNESS], cover[layer, INVERSE_Q] / 2
        loss_s, loss_p = loss / above[1], _P_PER_S_LOSS * loss / above[0]
        losses = loss_s - loss_p, loss_s + loss_p, 2 * loss_s
        for wave in range(3):
            _fill_powers(angle * losses[wave], angle * delays[wave], turn)
            for k in range(waves.shape[2]):
                x, y = waves[wave + 1, 0, k], waves[wave + 1, 1, k]
                waves[wave + 1, 0, k] = x * turn[0, k] - y * turn[1, k]
                waves[wave + 1, 1, k] = x * turn[1, k] + y * turn[0, k]
        aa, ac, ca, cc, bb, bd, db, dd = _mixing(above, below, p)
        for part in range(2):
            for k in range(waves.shape[2]):
                s_up, p_up = waves[0, part, k], waves[1, part, k]
                p_down, s_down = waves[2, part, k], waves[3, part, k]
                a, b, c, d = p_down + p_up, p_down - p_up, s_down - s_up, s_down + s_up
                a, c = real(aa / 2) * a + real(ac / 2) * c, real(ca / 2) * a + real(cc / 2) * c
                b, d = real(bb / 2) * b + real(bd / 2) * d, real(db / 2) * b + real(dd / 2) * d
                waves[0, part, k], waves[1, part, k] = d - c, a - b
                waves[2, part, k], waves[3, part, k] = a + b, d + c


@compiled
def share_of_multiples(width_km: float) -> float:
    """Multiples bounce tens of kilometres away, so an uneven interface all but loses them."""
    return 1 / (1 + (width_km / 1.6) ** 4)


@compiled
def _remove_interface(
    interface: Floats, vp: float, p: float, omega_step: float, waves: Floats, turn: Floats
) -> None:
    """Take an interface's three conversions out of the upgoing S."""
    delays, sizes = _delays_s_km(vp, vp / interface[VP_VS], p), conversions_per_step(p)
    for wave in range(3):
        _fill_powers(0.0, omega_step * interface[DEPTH] * delays[wave], turn)
        # An interface that is spread over a range of depths blurs the multiples most.
        spread = np.float32((omega_step * interface[WIDTH] * delays[wave]) ** 2 / 4)
        share = share_of_multiples(interface[WIDTH]) if wave else 1.0
        size = np.float32(interface[STEP] * sizes[wave] * share)
        for k in range(waves.shape[2]):
            root = np.float32(1) + spread * np.float32(k) * np.float32(k)
            x, y = waves[wave + 1, 0, k], waves[wave + 1, 1, k]
            waves[0, 0, k] += size / (root * root) * (x * turn[0, k] - y * turn[1, k])
            waves[0, 1, k] += size / (root * root) * (x * turn[1, k] + y * turn[0, k])


def split_spectra(spectra: Complexes) -> Floats:
    """With the real and imaginary parts as rows, as `fill_waves` takes them."""
    return np.ascontiguousarray(np.stack([spectra.real, spectra.imag], -2), np.float32)


def blurring(omega_rad_s: Floats, spread_s: Floats) -> Floats:
    """The filter of `_remove_interface`, whose pulse has a standard deviation of `spread_s`."""
    return np.asarray((1 + (omega_rad_s * spread_s) ** 2 / 4) ** -2)


@compiled
def fill_waves(
    data: Floats,
    slowness_s_km: Floats,
    omega_step: float,
    vp_km_s: float,
    scales: Floats,
    tilts_km_s: Floats,
    covers: Floats,
    interfaces: Floats,
    out: Floats,
) -> None:
    """The waves of many models, with their interfaces taken out of the upgoing S.

    `data` is (group, trace or pulse, part, frequency), `covers` (model, layer, column) and
    `interfaces` (model, interface, column). `out` is (model, group, wave, frequency, part), and
    may have room for upgoing S alone.
    """
    n_frequencies = data.shape[3]
    waves, turn = (
        np.empty((4, 2, n_frequencies), np.float32),
        np.empty((2, n_frequencies), np.float32),
    )
    for model in range(len(covers)):
        for group, p in enumerate(slowness_s_km):
            scale, tilt = scales[model], tilts_km_s[model] * p
            _continue_down(data[group], p, omega_step, scale, tilt, covers[model], waves, turn)
            for interface in interfaces[model]:
                _remove_interface(interface, vp_km_s, p, omega_step, waves, turn)
            for wave in range(out.shape[2]):
                spectrum = out[model, group, wave]
                for k in range(n_frequencies):
                    spectrum[k, 0], spectrum[k, 1] = waves[wave, 0, k], waves[wave, 1, k]
