"""The Thomson-Haskell propagator in real arithmetic, for layers in which every wave travels.

In a layer with vertical slownesses qp and qs, motion is held as four amplitudes: the sums and
differences of the down- and upgoing P and S waves,

    a = Pd + Pu     b = qp (Pd - Pu) / i     c = qs (Sd - Su)     d = (Sd + Su) / i

With μ = ρ Vs², m = 2μp and g = ρ - 2μp², they give the quantities that interfaces conserve:

    ux = p a + c     τzz = g a - m c     uz / i = b - p d     τxz / i = m b + g d

(z down, stresses divided by -iω). Crossing a layer rotates (a, b) and (c, d); crossing an
interface mixes (a, c) and (b, d). Every coefficient is real.
"""

import numpy as np

from rfdb.numerics import Complexes, Floats, compiled

_LANES = 16


@compiled
def fill_harmonics(first: float, second: float, out: Floats) -> None:
    """Rows of cos and sin of 0, 1, 2, ... times each of two angles; 16 of them at least."""
    step_a, step_b = complex(np.cos(first), np.sin(first)), complex(np.cos(second), np.sin(second))
    a = b = 1 + 0j
    for k in range(_LANES):
        out[0, k], out[1, k], out[2, k], out[3, k] = a.real, a.imag, b.real, b.imag
        a, b = a * step_a, b * step_b
    # The rest is the part already filled, turned by its own length. Unsigned indices vectorise.
    real, filled, n = out.dtype.type, np.uint64(_LANES), np.uint64(out.shape[1])
    while filled < n:
        count = min(filled, n - filled)
        for row, turn in ((0, a), (2, b)):
            by_cos, by_sin = real(turn.real), real(turn.imag)
            for k in range(count):
                cosine, sine = out[row, k], out[row + 1, k]
                out[row, filled + k] = cosine * by_cos - sine * by_sin
                out[row + 1, filled + k] = sine * by_cos + cosine * by_sin
        a, b, filled = a * a, b * b, filled + count


def workspace(n_frequencies: int, dtype: type = np.float64) -> tuple[Floats, Floats]:
    """Room for `descend`. Single precision is twice as fast, and good to about 1e-5."""
    n = _LANES * -(-n_frequencies // _LANES)
    return np.empty((8, n), dtype), np.empty((4, n), dtype)


@compiled
def descend(
    thickness_km: Floats,
    vp: Floats,
    vs: Floats,
    rho: Floats,
    p: float,
    omega_step: float,
    state: Floats,
    turns: Floats,
) -> None:
    """Carry two stress-free surface motions, ux = 1 and uz = i, down to the half-space.

    `state` gets a, b, c and d of the first, and then of the second, at each frequency.
    """
    real = state.dtype.type
    m = 2 * rho[0] * vs[0] ** 2 * p
    state[:] = 0.0
    state[0], state[7] = m / rho[0], -m / rho[0]
    state[2] = state[5] = 1 - p * m / rho[0]
    for layer in range(len(vp) - 1):
        slow_p, slow_s = np.sqrt(1 / vp[layer] ** 2 - p * p), np.sqrt(1 / vs[layer] ** 2 - p * p)
        angle = omega_step * thickness_km[layer]
        fill_harmonics(angle * slow_p, angle * slow_s, turns)
        qp, qs, over_qp, over_qs = real(slow_p), real(slow_s), real(1 / slow_p), real(1 / slow_s)

        m_below = 2 * rho[layer + 1] * vs[layer + 1] ** 2 * p
        step = (m_below - m) / rho[layer + 1]
        kept = rho[layer] / rho[layer + 1] + p * step
        shear, keep, leak, rest = real(step), real(kept), real(p * (1 - kept)), real(1 - p * step)
        cos_p, sin_p, cos_s, sin_s = turns[0], turns[1], turns[2], turns[3]
        for first in (0, 4):
            a, b, c, d = state[first], state[first + 1], state[first + 2], state[first + 3]
            for k in range(len(a)):
                a_k = a[k] * cos_p[k] + b[k] * sin_p[k] * over_qp
                b_k = b[k] * cos_p[k] - a[k] * sin_p[k] * qp
                c_k = c[k] * cos_s[k] + d[k] * sin_s[k] * qs
                d_k = d[k] * cos_s[k] - c[k] * sin_s[k] * over_qs
                a[k] = keep * a_k + shear * c_k
                c[k] = leak * a_k + rest * c_k
                d[k] = keep * d_k - shear * b_k
                b[k] = rest * b_k - leak * d_k
        m = m_below


@compiled
def radial_over_vertical(state: Floats, qs: float, out: Floats) -> None:
    """R/Z for incident P as real and imaginary rows: the motion with no S coming up at `qs`."""
    q = state.dtype.type(qs)
    for k in range(out.shape[1]):
        r_real, r_imag, z_real, z_imag = state[6, k], -q * state[7, k], q * state[3, k], state[2, k]
        power = z_real**2 + z_imag**2
        out[0, k] = (r_real * z_real + r_imag * z_imag) / power
        out[1, k] = (r_imag * z_real - r_real * z_imag) / power


@compiled
def propagate(
    thickness_km: Floats,
    vp: Floats,
    vs: Floats,
    rho: Floats,
    p: float,
    incident_p: bool,
    omega_step: float,
    state: Floats,
    turns: Floats,
) -> tuple[Complexes, Complexes]:
    """Z and R, with time zero at the direct arrival. p < 1/Vp in every layer."""
    descend(thickness_km, vp, vs, rho, p, omega_step, state, turns)
    legs_s = thickness_km * np.sqrt(1 / (vp if incident_p else vs) ** 2 - p * p)
    n = state.shape[1]

    # The mix of the two motions whose only upgoing wave in the half-space is the incident one.
    over_qp, over_qs = 1 / np.sqrt(1 / vp[-1] ** 2 - p * p), 1 / np.sqrt(1 / vs[-1] ** 2 - p * p)
    fill_harmonics(omega_step * legs_s[:-1].sum(), 0.0, turns)
    z, r = np.empty(n, np.complex128), np.empty(n, np.complex128)
    for k in range(n):
        p_up_x = complex(state[0, k], -state[1, k] * over_qp)
        p_up_z = complex(state[4, k], -state[5, k] * over_qp)
        s_up_x = complex(-state[2, k] * over_qs, state[3, k])
        s_up_z = complex(-state[6, k] * over_qs, state[7, k])
        determinant = p_up_x * s_up_z - p_up_z * s_up_x
        scale = complex(turns[0, k], turns[1, k]) * determinant.conjugate()
        scale *= 2 / (determinant.real**2 + determinant.imag**2)
        if incident_p:
            r[k], z[k] = vp[-1] * scale * s_up_z, 1j * vp[-1] * scale * s_up_x
        else:
            r[k], z[k] = vs[-1] * scale * p_up_z, 1j * vs[-1] * scale * p_up_x
    return z, r
