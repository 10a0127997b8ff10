"""What an S receiver function would be if the Earth had only a crust."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfdb._scipy import fft
from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward.isotropic import surface_spectra
from rfdb.numerics import Floats, regular_axis
from rfdb.receiver.traces import SReceiverFunction, Trace

# (1 - x²) exp(-kx²) has side lobes of -0.25 with this k, as GC_SRF's Moho has in its synthetics.
_SIDE_LOBE_DECAY = 0.718
_MOHO_TIMES_S = (2.0, 11.0)
_HALF_WIDTHS_S = (1.0, 4.0)


def with_pulses(rfs: Sequence[SReceiverFunction]) -> list[SReceiverFunction]:
    """Traces that came without a pulse get one as wide as their mean's Moho peak."""
    if not (bare := [rf for rf in rfs if rf.pulse is None]):
        return list(rfs)
    time_s = regular_axis(_MOHO_TIMES_S[0], _MOHO_TIMES_S[1] + _HALF_WIDTHS_S[1], 0.05)
    total = np.nansum([rf.at(time_s) for rf in bare], axis=0)
    peak = total[time_s <= _MOHO_TIMES_S[1]].argmax()
    flank_s = time_s[peak:][total[peak:] <= 0].min(initial=np.inf) - time_s[peak]
    half_width_s = float(np.clip(flank_s, *_HALF_WIDTHS_S))

    def pulse(dt_s: float) -> Trace:
        reach = round(5 * half_width_s / dt_s)
        x = np.arange(-reach, reach + 1) * dt_s / half_width_s
        return Trace(-reach * dt_s, dt_s, (1 - x**2) * np.exp(-_SIDE_LOBE_DECAY * x**2))

    return [rf if rf.pulse else replace(rf, pulse=pulse(rf.dt_s)) for rf in rfs]


def crust_only(
    rf: SReceiverFunction,
    moho_km: float,
    vp_vs: float = 1.75,
    vs_km_s: tuple[float, float] = (3.6, 4.5),
) -> SReceiverFunction:
    """A crust on a uniform mantle, seen through the trace's own pulse and without moveout."""
    if rf.pulse is None:
        raise ValueError("the trace has no pulse; see with_pulses")
    p, vs = rf.slowness_s_km, np.array(vs_km_s)
    # Past the critical slowness, L/Q would ring for ever.
    vp = np.minimum(vs * [vp_vs, 1.8], 0.99 / p)
    layers = Layers(np.array([moho_km, 0.0]), vp, np.minimum(vs, vp / 1.2), density_from_vp(vp))
    n_fft = fft.next_fast_len(2 * (len(rf.samples) + len(rf.pulse.samples)), real=True)
    omega = 2 * np.pi * fft.rfftfreq(n_fft, rf.dt_s)
    z, r = surface_spectra(layers, p, "SV", omega[1], len(omega))
    # The angle at which S, with its reflections from the free surface, leaves nothing on L.
    angle = np.arctan2(2 * p * np.sqrt(vp[0] ** -2 - p**2), vs[0] ** -2 - 2 * p**2)
    ratio = (z * np.cos(angle) + r * np.sin(angle)) / (z * np.sin(angle) - r * np.cos(angle))
    shift = np.exp(1j * omega * (rf.start_s - rf.pulse.start_s))
    samples: Floats = fft.irfft(ratio.conj() * fft.rfft(rf.pulse.samples, n_fft) * shift, n_fft)
    return replace(rf, samples=samples[: len(rf.samples)], moveout_slowness_s_km=None)
