"""The six plane waves that a hexagonal solid carries at one slowness along an interface.

x1 lies along that slowness p, and x3 points down across the interface. A wave is
u exp(iω(t - p x1 - q x3)), and is held as its displacement u and its traction τ over -iω. With a
the slowness along the symmetry axis and b that across it, one shear wave ("SH") moves at right
angles to both, and has N b² + L a² = ρ. Quasi-P and quasi-SV move in their plane, and have

    (A b² + L a² - ρ) (L b² + C a² - ρ) = (F + L)² a² b²

Taking the shear waves from separate equations keeps them apart when their speeds are equal, as they
are along the axis or as anisotropy vanishes, where a general eigenvalue solver mixes them.

Waves are in the order P, SV, SH going down, then the same going up. Any two have u·τ' + τ·u' = 0,
which splits a motion into waves without a matrix inverse.
"""

from typing import Any

import numpy as np

from rfdb.earth.axes import axis_vector, downward_normal
from rfdb.earth.models import hexagonal_moduli
from rfdb.earth.vectors import Triple, Vector
from rfdb.numerics import Complexes, Floats, compiled

# The columns of a medium. After density come A, C, F, L and N.
THICKNESS, DENSITY, AXIS, NORMAL = 0, 1, 7, 10

Solid = tuple[float, float, float, float, float, float]


def media_of(
    thickness_km: Floats,
    vp_km_s: Floats,
    vs_km_s: Floats,
    rho_g_cm3: Floats,
    aniso_percent: Floats,
    trend_deg: Floats,
    plunge_deg: Floats,
    top_strike_deg: Floats,
    top_dip_deg: Floats,
) -> Floats:
    """A row for each layer, in the form that the kernels take. Models may be batched."""
    media = np.empty((*vs_km_s.shape, NORMAL + 3))
    media[..., THICKNESS], media[..., DENSITY] = thickness_km, rho_g_cm3
    moduli = hexagonal_moduli(vp_km_s, vs_km_s, rho_g_cm3, aniso_percent)
    media[..., DENSITY + 1 : AXIS] = np.moveaxis(moduli, 0, -1)
    media[..., AXIS:NORMAL] = axis_vector(trend_deg, plunge_deg)
    media[..., NORMAL:] = downward_normal(top_strike_deg, top_dip_deg)
    return media


@compiled
def solid_of(media: Floats, layer: int) -> Solid:
    m, i = media, layer
    return m[i, 1], m[i, 2], m[i, 3], m[i, 4], m[i, 5], m[i, 6]


@compiled
def slowness_pairs(solid: Solid, n: Vector, p: float) -> tuple[Vector, Vector]:
    """For P, SV and SH: the mean of the two values of q, and half their difference, squared."""
    rho, big_a, big_c, big_f, big_l, big_n = solid
    if big_a == big_c:
        shear = rho / big_l - p * p
        return (0.0, 0.0, 0.0), (rho / big_a - p * p, shear, shear)
    # a² and b² as polynomials in q, and from them the two equations.
    a0, a1, a2 = (p * n[0]) ** 2, 2 * p * n[0] * n[2], n[2] ** 2
    b0, b1, b2 = p * p - a0, -a1, 1 - a2
    over = 1 / (big_n * b2 + big_l * a2)
    sh_mean = -(big_n * b1 + big_l * a1) * over / 2
    sh_square = sh_mean**2 - (big_n * b0 + big_l * a0 - rho) * over
    d0, d1, d2 = big_a * b0 + big_l * a0 - rho, (big_l - big_a) * a1, big_a * b2 + big_l * a2
    e0, e1, e2 = big_l * b0 + big_c * a0 - rho, (big_c - big_l) * a1, big_l * b2 + big_c * a2
    g = (big_f + big_l) ** 2
    over = 1 / (d2 * e2 - g * a2 * b2)
    c3 = (d2 * e1 + d1 * e2 - g * (a2 * b1 + a1 * b2)) * over
    c2 = (d2 * e0 + d1 * e1 + d0 * e2 - g * (a2 * b0 + a1 * b1 + a0 * b2)) * over
    c1 = (d1 * e0 + d0 * e1 - g * (a1 * b0 + a0 * b1)) * over
    c0 = (d0 * e0 - g * a0 * b0) * over

    # Descartes: with y = q - shift, y⁴ + k2 y² + k1 y + k0 = (y² + uy + v) (y² - uy + v + gap).
    shift = -c3 / 4
    k2, k1 = c2 - 6 * shift**2, c1 + shift * (2 * c2 - 8 * shift**2)
    k0 = c0 + shift * (c1 + shift * (c2 - 3 * shift**2))
    u_squared = _resolvent_root(k2, k1, k0)
    gap_squared = (k2 + u_squared) ** 2 - 4 * k0
    if gap_squared > u_squared**2:
        gap = np.sqrt(gap_squared)
        u = k1 / gap
    else:
        u = np.copysign(np.sqrt(u_squared), k1)
        gap = k1 / u
    sv_square = (gap - k2) / 2 - u_squared / 4
    return (shift + u / 2, shift - u / 2, sh_mean), (sv_square - gap, sv_square, sh_square)


@compiled
def _resolvent_root(k2: float, k1: float, k0: float) -> float:
    """u², which solves a cubic. Its smallest root pairs P with P, whenever P travels.

    Newton's method closes in on it from zero without overshooting. If the cubic turns before it
    has a root, the same holds for its largest, from above.
    """
    linear, size = k2 * k2 - 4 * k0, abs(k2) + abs(k1) + np.sqrt(abs(k0))
    root, rising = 0.0, True
    for _ in range(200):
        slope = (3 * root + 4 * k2) * root + linear
        if rising and (slope <= 0 or 3 * root + 2 * k2 >= 0):
            root, rising = 4 * size + 1, False
            continue
        step = (((root + 2 * k2) * root + linear) * root - k1 * k1) / slope
        root -= step
        if not abs(step) > 1e-9 * abs(root) + 1e-30:
            break
    return max(root, 0.0)


@compiled
def polarisation(solid: Solid, n: Vector, p: float, q: Any, is_sh: bool) -> Triple:
    """The unit displacement of the wave at q, which is real or complex."""
    rho, big_a, big_c, big_f, big_l, _ = solid
    a = p * n[0] + q * n[2]
    w0, w1, w2 = -q * n[1], q * n[0] - p * n[2], p * n[1] + 0 * q
    b_squared = w0 * w0 + w1 * w1 + w2 * w2
    first = big_a * b_squared + big_l * a * a - rho
    second = big_l * b_squared + big_c * a * a - rho
    is_axial = abs(first) > abs(second) and not is_sh
    # Along the axis a shear wave may move in any direction across it.
    if not is_axial and abs(w0) + abs(w1) + abs(w2) < 1e-8:
        w0, w1, w2 = 0 * q, 1 + 0 * q, 0 * q
    if not is_sh:
        coupling = -(big_f + big_l) * a
        across, along = (coupling, first) if is_axial else (second, coupling * b_squared)
        w0, w1, w2 = (
            across * (n[1] * w2 - n[2] * w1) + along * n[0],
            across * (n[2] * w0 - n[0] * w2) + along * n[1],
            across * (n[0] * w1 - n[1] * w0) + along * n[2],
        )
    over = 1 / np.sqrt((w0 * np.conj(w0) + w1 * np.conj(w1) + w2 * np.conj(w2)).real)
    return w0 * over, w1 * over, w2 * over


@compiled
def traction(solid: Solid, n: Vector, p: float, q: Any, u: Triple) -> Triple:
    _, big_a, big_c, big_f, big_l, big_n = solid
    s_n, u_n = p * n[0] + q * n[2], u[0] * n[0] + u[1] * n[1] + u[2] * n[2]
    dilation, stretch = p * u[0] + q * u[2], s_n * u_n
    mixed, shear = big_f - big_a + 2 * big_n, big_l - big_n
    of_u, of_s = big_n * q + shear * n[2] * s_n, big_n * u[2] + shear * n[2] * u_n
    of_n = shear * (q * u_n + u[2] * s_n) + n[2] * (
        mixed * dilation + (big_a + big_c - 2 * big_f - 4 * big_l) * stretch
    )
    pressure = (big_a - 2 * big_n) * dilation + mixed * stretch
    return (
        of_u * u[0] + of_n * n[0] + of_s * p,
        of_u * u[1] + of_n * n[1],
        of_u * u[2] + of_n * n[2] + of_s * q + pressure,
    )


@compiled
def fill_waves(solid: Solid, n: Vector, p: float, q: Any, waves: Any) -> None:
    """Row i of `waves` gets u and τ of the wave at q[i]. Both arrays are real, or both complex."""
    if solid[1] == solid[2]:
        n = (0.0, 0.0, 1.0)
    for i in range(6):
        u = polarisation(solid, n, p, q[i], i % 3 == 2)
        waves[i, 0], waves[i, 1], waves[i, 2] = u
        waves[i, 3], waves[i, 4], waves[i, 5] = traction(solid, n, p, q[i], u)


@compiled
def flux(waves: Any, i: int) -> Any:
    """u·τ, which for a travelling wave has the sign of the energy that it carries down."""
    return waves[i, 0] * waves[i, 3] + waves[i, 1] * waves[i, 4] + waves[i, 2] * waves[i, 5]


@compiled
def fill_any_waves(solid: Solid, n: Vector, p: float, q: Complexes, waves: Complexes) -> None:
    """Fill q and `waves` at any slowness. An evanescent wave goes the way that it decays."""
    means, squares = slowness_pairs(solid, n, p)
    for i in range(3):
        # A wave that runs exactly along the interface has no two directions to tell apart.
        half = complex(np.sqrt(max(abs(squares[i]), 1e-14)))
        if squares[i] < -1e-14:
            half *= -1j
        q[i], q[i + 3] = means[i] + half, means[i] - half
    fill_waves(solid, n, p, q, waves)
    # Where the slowness surface is hollow, energy runs against the phase.
    for i in range(3):
        if q[i].imag == 0 and flux(waves, i).real < 0:
            q[i], q[i + 3] = q[i + 3], q[i]
            for j in range(6):
                waves[i, j], waves[i + 3, j] = waves[i + 3, j], waves[i, j]


@compiled
def incident_amplitudes(p: float, q: Complexes, waves: Complexes, incident_p: bool) -> Vector:
    """Of the three upgoing waves, for unit P or SV whose radial motion is positive.

    In an anisotropic solid, SV is the mix of both shear waves that has no transverse motion.
    """
    u = waves.real
    if incident_p:
        return np.sign(p * u[3, 0] + q[3].real * u[3, 2]), 0.0, 0.0
    first, second = u[5, 1], -u[4, 1]
    radial, down = first * u[4, 0] + second * u[5, 0], first * u[4, 2] + second * u[5, 2]
    size = np.copysign(np.hypot(radial, down), radial)
    return 0.0, first / size, second / size


@compiled
def in_ray_frame(media: Floats, layer: int, at: int, cos_baz: float, sin_baz: float) -> Vector:
    """A layer's AXIS or NORMAL as (radial, transverse, down)."""
    north, east = media[layer, at], media[layer, at + 1]
    radial, transverse = -north * cos_baz - east * sin_baz, north * sin_baz - east * cos_baz
    return radial, transverse, media[layer, at + 2]
