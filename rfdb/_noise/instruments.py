"""Instrument responses at any frequency, from the values that the catalogue keeps."""

import numpy as np

from rfdb.numerics import Complexes, Floats
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ

_FITTED = RESPONSE_FREQUENCIES_HZ > 0.2


def velocity_filter(response: Floats, frequency_hz: Floats) -> Complexes:
    """The filter that turns counts into ground velocity, given a `sampled_response`."""
    frequency_hz = np.maximum(frequency_hz, RESPONSE_FREQUENCIES_HZ[0])
    log_amplitude, phase = np.asarray(response, float).reshape(2, -1)
    known = 2j * np.pi * RESPONSE_FREQUENCIES_HZ * np.exp(-log_amplitude - 1j * phase)
    at = np.log(frequency_hz), np.log(RESPONSE_FREQUENCIES_HZ)
    inverse = np.exp(-np.interp(*at, log_amplitude) - 1j * np.interp(*at, phase))
    found = 2j * np.pi * frequency_hz * inverse
    higher = frequency_hz > RESPONSE_FREQUENCIES_HZ[-1]
    if higher.any():
        found[higher] = _continued(known[_FITTED], frequency_hz[higher])
    return np.asarray(found)


def _continued(known: Complexes, frequency_hz: Floats) -> Complexes:
    """Past the last kept frequency, the sensor is taken as a damped pendulum with a short delay.

    Its filter is then a cubic in s = iω with real coefficients, over s². This also describes a
    geophone whose corner lies above the kept frequencies.
    """

    def terms(at_hz: Floats) -> Complexes:
        return np.asarray((1j * at_hz[:, None]) ** np.arange(-2, 2))

    design = terms(RESPONSE_FREQUENCIES_HZ[_FITTED]) / known[:, None]
    wanted = np.concatenate([np.ones(len(known)), np.zeros(len(known))])
    coefficients = np.linalg.lstsq(np.vstack([design.real, design.imag]), wanted, rcond=None)[0]
    return np.asarray(terms(frequency_hz) @ coefficients)
