"""Plane waves through dipping anisotropic layers, by ray theory (Frederiksen & Bostock 2000).

The waves are swept up through the layers with every conversion. For first-order multiples, what the
surface reflects is swept down, and what each interface reflects of that is swept up again.

A wave's amplitude is a spectrum, taken on the vertical under the station. So all the paths that end
with one slowness add into one wave, and only interfaces that are not parallel multiply the work.
Evanescent waves shape the coefficients, which are then complex, but are not followed.
"""

import numpy as np

from rfdb.earth.vectors import Vector, across, cross, dot, norm, unit, vector_in
from rfdb.forward.plane_waves import (
    AXIS,
    NORMAL,
    THICKNESS,
    fill_any_waves,
    flux,
    in_ray_frame,
    incident_amplitudes,
    solid_of,
    traction,
)
from rfdb.numerics import Complexes, Floats, compiled

Front = tuple[Floats, Complexes]
"""Waves in one layer: slowness and polarisation in the frame of R, T and down, and spectra."""
Frame = tuple[Vector, Vector, Vector]

# Fractions of the incident amplitude. Weaker waves are dropped, as are the weakest of too many.
_WEAKEST, _MAX_WAVES = 1e-6, 1500
MAX_LOST = 3e-3


def trace_rays(
    media: Floats,
    slowness_s_km: float,
    back_azimuth_deg: float,
    incident_p: bool,
    multiples: bool,
    omega_step: float,
    n_frequencies: int,
) -> tuple[Complexes, float]:
    """Z, R and T, and the root sum of squares of the waves that were dropped.

    Time zero is when the incident wave passes the top of the half-space, under the station.
    """
    media = _turned(media, np.radians(back_azimuth_deg))
    front = _incident(media, slowness_s_km, incident_p, n_frequencies)
    return _sweep(media, front, multiples, omega_step)


def direct_wave(
    media: Floats, slowness_s_km: float, back_azimuth_deg: float, wave: int
) -> tuple[float, float]:
    """Delay and size on Z of the path that is P, SV or SH (0, 1, 2) throughout. NaN if none is."""
    media = _turned(media, np.radians(back_azimuth_deg))
    rays, spectra = _incident(media, slowness_s_km, wave == 0, 1)
    front, delay_s = (rays[wave : wave + 1], spectra[wave : wave + 1]), 0.0
    for layer in range(len(media) - 1, 0, -1):
        (rays, spectra), _ = _scatter(media, layer, True, front)
        if not len(rays) or np.isnan(rays[wave, 0]):
            return np.nan, np.nan
        front = rays[wave : wave + 1], spectra[wave : wave + 1]
        delay_s -= rays[wave, 2] * media[layer - 1, THICKNESS]
    motion, _ = _at_surface(media, front)
    return (delay_s, float(abs(motion[0, 0]))) if front[0][0, 2] < 0 else (np.nan, np.nan)


@compiled
def _turned(media: Floats, back_azimuth_rad: float) -> Floats:
    turned, cosine, sine = media.copy(), np.cos(back_azimuth_rad), np.sin(back_azimuth_rad)
    for layer in range(len(media)):
        for at in (AXIS, NORMAL):
            turned[layer, at], turned[layer, at + 1], _ = in_ray_frame(
                media, layer, at, cosine, sine
            )
    return turned


@compiled
def _incident(media: Floats, p: float, incident_p: bool, n_frequencies: int) -> Front:
    q, waves = np.empty(6, np.complex128), np.empty((6, 6), np.complex128)
    fill_any_waves(solid_of(media, -1), vector_in(media, -1, AXIS), p, q, waves)
    amplitudes = incident_amplitudes(p, q, waves, incident_p)
    front = np.empty((3, 6)), np.empty((3, n_frequencies), np.complex128)
    _describe(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), p, q, waves, 3, front[0], 0)
    for i in range(3):
        for k in range(n_frequencies):
            front[1][i, k] = amplitudes[i]
    return front


@compiled
def _sweep(
    media: Floats, front: Front, multiples: bool, omega_step: float
) -> tuple[Complexes, float]:
    last, lost = len(media) - 1, np.zeros(1)
    front = _crossed(front, 0.0, lost)
    for layer in range(last, 0, -1):
        passed, _ = _scatter(media, layer, True, front)
        front = _crossed(passed, -omega_step * media[layer - 1, THICKNESS], lost)
    motion, front = _at_surface(media, front)
    if multiples and last:
        echoes = []
        for layer in range(last):
            front = _crossed(front, omega_step * media[layer, THICKNESS], lost)
            front, echo = _scatter(media, layer + 1, False, front)
            echoes.append(_crossed(echo, 0.0, lost))
        front = front[0][:0], front[1][:0]
        for layer in range(last - 1, -1, -1):
            rays, spectra = echoes[layer]
            front = np.concatenate((front[0], rays)), np.concatenate((front[1], spectra))
            front = _crossed(front, -omega_step * media[layer, THICKNESS], lost)
            if layer:
                front, _ = _scatter(media, layer, True, front)
        motion += _at_surface(media, front)[0]
    return motion, np.sqrt(lost[0])


@compiled
def _crossed(front: Front, step_km_s: float, lost: Floats) -> Front:
    """The waves worth following, a layer further on. `step_km_s` is its signed thickness × dω."""
    rays, spectra = front
    powers = np.zeros(len(rays))
    for i in range(len(rays)):
        if not np.isnan(rays[i, 0]):
            for k in range(spectra.shape[1]):
                powers[i] += spectra[i, k].real ** 2 + spectra[i, k].imag ** 2
            powers[i] /= spectra.shape[1]
    order = np.argsort(-powers)
    n = min((powers > _WEAKEST**2).sum(), _MAX_WAVES)
    kept, moved = np.empty((n, 6)), np.empty((n, spectra.shape[1]), np.complex128)
    for i, old in enumerate(order):
        if i >= n:
            lost[0] += powers[old]
            continue
        for j in range(6):
            kept[i, j] = rays[old, j]
        turn, phase = np.exp(-1j * step_km_s * rays[old, 2]), 1 + 0j
        for k in range(spectra.shape[1]):
            moved[i, k] = spectra[old, k] * phase
            phase *= turn
    return kept, moved


@compiled
def _at_surface(media: Floats, front: Front) -> tuple[Complexes, Front]:
    """Z, R and T, and the reflected waves."""
    (rays, spectra), reflected = _scatter(media, 0, True, front)
    motion = np.zeros((3, spectra.shape[1]), np.complex128)
    for i in range(len(rays)):
        for axis, weight in enumerate((-rays[i, 5], rays[i, 3], rays[i, 4])):
            for k in range(spectra.shape[1]):
                motion[axis, k] += weight * spectra[i, k]
    return motion, reflected


@compiled
def _scatter(media: Floats, below: int, upwards: bool, front: Front) -> tuple[Front, Front]:
    """What the top of a layer transmits and reflects: P, SV and SH for each slowness along it.

    Evanescent waves have NaN slownesses. The surface "transmits" the three parts of its motion.
    """
    rays, spectra = front
    own, other = (below, below - 1) if upwards else (below - 1, below)
    onward, back = (3, 0) if upwards else (0, 3)
    normal, solid = vector_in(media, below, NORMAL), solid_of(media, own)
    # Any mix of the components that is unlikely to be equal by chance tells slownesses apart.
    tell = across((1.0, 0.7548776662, 0.5698402910), normal)
    keys = np.empty(len(rays))
    for i in range(len(rays)):
        keys[i] = dot(vector_in(rays, i, 0), tell)
    order, starts = np.argsort(keys), np.ones(len(rays), np.bool_)
    for i in range(1, len(rays)):
        starts[i] = keys[order[i]] - keys[order[i - 1]] > 1e-12
    n = 3 * starts.sum()
    passed = np.empty((n, 6)), np.zeros((n, spectra.shape[1]), np.complex128)
    echoed = np.empty((n, 6)), np.zeros((n, spectra.shape[1]), np.complex128)

    q, waves = np.empty(6, np.complex128), np.empty((6, 6), np.complex128)
    splitting, coupling = np.empty((6, 6), np.complex128), np.empty((6, 4), np.complex128)
    first, p, frame, axis = -3, 0.0, (normal, normal, normal), normal
    for i, ray in enumerate(order):
        if starts[i]:
            first += 3
            p, frame = _frame_along(vector_in(rays, ray, 0), normal)
            _fill_splitting(media, other, frame, p, q, waves, splitting)
            _describe(frame, p, q, waves, onward, passed[0], first)
            axis = _into(frame, vector_in(media, own, AXIS))
            fill_any_waves(solid, axis, p, q, waves)
            _describe(frame, p, q, waves, back, echoed[0], first)
        u = _into(frame, vector_in(rays, ray, 3))
        stress = traction(solid, axis, p, dot(vector_in(rays, ray, 0), normal), u)
        if (dot(u, stress) < 0) != upwards:
            continue  # it runs away from this interface
        for j in range(6):
            for column in range(4):
                total = 0j
                for k in range(6):
                    value = waves[back + column, k] if column < 3 else (u + stress)[k] + 0j
                    total += splitting[j, k] * value
                coupling[j, column] = total
        # Nothing comes towards the interface from the other side.
        echo = _cancel(coupling, back)
        for j in range(3):
            row = onward + j
            through = coupling[row, 3]
            for k in range(3):
                through += coupling[row, k] * echo[k]
            for k in range(spectra.shape[1]):
                passed[1][first + j, k] += through * spectra[ray, k]
                echoed[1][first + j, k] += echo[j] * spectra[ray, k]
    return passed, echoed


@compiled
def _fill_splitting(
    media: Floats,
    layer: int,
    frame: Frame,
    p: float,
    q: Complexes,
    waves: Complexes,
    splitting: Complexes,
) -> None:
    """A layer's waves, and the matrix that gives their amplitudes from a motion and traction.

    Above the surface (layer -1), traction stands for the downgoing waves and motion for the others.
    """
    if layer >= 0:
        axis = _into(frame, vector_in(media, layer, AXIS))
        fill_any_waves(solid_of(media, layer), axis, p, q, waves)
    for i in range(6):
        over = 0.5 / flux(waves, i) if layer >= 0 else 0j
        for k in range(6):
            if layer >= 0:
                splitting[i, k] = waves[i, (k + 3) % 6] * over
            else:
                q[i] = 0
                splitting[i, k] = waves[i, k] = 1.0 if k == (i + 3) % 6 else 0.0


@compiled
def _cancel(m: Complexes, i: int) -> tuple[complex, complex, complex]:
    """The mix of three columns that cancels the fourth in rows i to i + 2, by Cramer's rule."""
    a, b = (m[i, 0], m[i + 1, 0], m[i + 2, 0]), (m[i, 1], m[i + 1, 1], m[i + 2, 1])
    c, d = (m[i, 2], m[i + 1, 2], m[i + 2, 2]), (m[i, 3], m[i + 1, 3], m[i + 2, 3])
    bc, ca, ab = cross(b, c), cross(c, a), cross(a, b)
    over = -1 / dot(a, bc)
    return dot(d, bc) * over, dot(d, ca) * over, dot(d, ab) * over


@compiled
def _describe(
    frame: Frame, p: float, q: Complexes, waves: Complexes, wave: int, rays: Floats, first: int
) -> None:
    """Write three waves of an interface's frame into a front."""
    for i in range(3):
        own = wave + i
        along = p if q[own].imag == 0 else np.nan
        for k in range(3):
            rays[first + i, k] = along * frame[0][k] + q[own].real * frame[2][k]
            rays[first + i, 3 + k] = 0.0
            for j in range(3):
                rays[first + i, 3 + k] += waves[own, j].real * frame[j][k]


@compiled
def _frame_along(slowness: Vector, normal: Vector) -> tuple[float, Frame]:
    """The slowness along an interface, and the frame of that direction and the normal."""
    along = across(slowness, normal)
    p = norm(along)
    along = unit(across((1.0, 0.0, 0.0), normal) if p < 1e-9 else along)
    return p, (along, cross(normal, along), normal)


@compiled
def _into(frame: Frame, a: Vector) -> Vector:
    return dot(frame[0], a), dot(frame[1], a), dot(frame[2], a)
