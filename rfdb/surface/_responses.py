"""Giving the channels of one sensor the same instrument response."""

from collections.abc import Sequence

import numpy as np

from rfdb._scipy import fft
from rfdb.numerics import Floats
from rfdb.receiver.preprocessing import detrend
from rfdb.receiver.traces import Trace
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ

_BAND = (RESPONSE_FREQUENCIES_HZ >= 0.01) & (RESPONSE_FREQUENCIES_HZ <= 1.5)
_LEAST_DIFFERENCE = 0.02


def have_one_shape(responses: Sequence[Floats]) -> bool:
    """Whether sampled responses differ only in gain and sign, at the periods of body waves."""
    first = responses[0]
    for response in responses[1:]:
        if not np.array_equal(response, first):
            log_amplitude, phase = (response - first).reshape(2, -1)[:, _BAND]
            if max(np.ptp(log_amplitude), np.abs(np.sin(phase)).max()) > _LEAST_DIFFERENCE:
                return False
    return True


def narrowest(responses: Sequence[Floats]) -> int:
    """The index of the response that passes least of the long periods.

    Turning the others into it only ever lowers their long periods, and so raises no noise.
    """
    log_amplitudes = np.array([response.reshape(2, -1)[0, _BAND] for response in responses])
    return int((log_amplitudes[:, 0] - log_amplitudes[:, -1]).argmin())


def with_response(trace: Trace, own: Floats, wanted: Floats) -> Trace:
    """Return the trace as an instrument with the response `wanted` would have recorded it."""
    n_samples = len(trace.samples)
    samples = detrend(trace.samples[None])[0]
    # A mirror image continues the trace without a step, and no part of it has to be tapered.
    n_fft = fft.next_fast_len(3 * n_samples, real=True)
    padded = np.pad(samples, (n_samples, n_fft - 2 * n_samples), "symmetric")
    log_hz = np.log(np.maximum(fft.rfftfreq(n_fft, trace.dt_s), RESPONSE_FREQUENCIES_HZ[0]))
    log_amplitude, phase = (
        np.interp(log_hz, np.log(RESPONSE_FREQUENCIES_HZ), part)
        for part in (wanted - own).reshape(2, -1)
    )
    filtered = fft.irfft(fft.rfft(padded) * np.exp(log_amplitude + 1j * phase), n_fft)
    return Trace(trace.start_s, trace.dt_s, filtered[n_samples : 2 * n_samples])


def scaled(response: Floats, factor: float) -> Floats:
    """Return a sampled response multiplied by a factor, which may be negative."""
    log_amplitude, phase = response.reshape(2, -1)
    return np.concatenate([log_amplitude + np.log(abs(factor)), phase + np.pi * (factor < 0)])
