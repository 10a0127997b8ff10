"""A pair of stations with its stacked correlations."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft
from rfdb.numerics import Complexes, Floats
from rfdb.receiver.traces import Trace

_N_NEIGHBOURS = 8
_TAPER_SHARE = 0.05


@dataclass(frozen=True)
class Pair:
    """Times are lags, and a wave from the first station to the second is at positive lag."""

    stations: tuple[str, str]
    distance_km: float
    headings_deg: tuple[float, float]
    """The direction of that wave at each of the two."""
    traces: Mapping[str, Trace]
    """By components, such as ZZ."""

    def components_of(self, wave: str) -> str | None:
        wanted = ("ZZ", "RR") if wave == "rayleigh" else ("TT",)
        return next((name for name in wanted if name in self.traces), None)


def is_two_sided(trace: Trace) -> bool:
    """Any other is taken as folded, and its few negative lags are not used."""
    return -trace.start_s > trace.end_s / 2


def longest_lag_s(trace: Trace) -> float:
    return min(-trace.start_s, trace.end_s) if is_two_sided(trace) else trace.end_s


def spectrum_of(trace: Trace, n_fft: int) -> Complexes:
    """Over both sides, with its phase counted from zero lag. A folded trace is mirrored."""
    lag_s = trace.time_s
    weights = np.clip((1 - np.abs(lag_s) / longest_lag_s(trace)) / _TAPER_SHARE, 0, 1)
    weights = np.sin(np.pi / 2 * weights) ** 2
    if not is_two_sided(trace):
        weights *= np.clip(lag_s / trace.dt_s + 0.5, 0, 1)
    shift = np.exp(-2j * np.pi * fft.rfftfreq(n_fft, trace.dt_s) * trace.start_s)
    spectrum = fft.rfft((trace.samples - trace.samples.mean()) * weights, n_fft) * shift
    return np.asarray(spectrum if is_two_sided(trace) else 2 * spectrum.real + 0j)


def fft_length(trace: Trace) -> int:
    n_both_sides = 2 * longest_lag_s(trace) / trace.dt_s
    return int(fft.next_fast_len(max(int(1.1 * n_both_sides), len(trace.samples)), real=True))


def without_rayleigh_waves(pair: Pair, period_s: Floats, rayleigh_km_s: Floats) -> Trace:
    """TT, less the Rayleigh waves that it holds at short distances.

    With x their wavenumber times distance, they are J1(x)/x on TT where they are J1'(x) on RR.
    """
    transverse, radial = pair.traces["TT"], pair.traces.get("RR")
    known = np.isfinite(rayleigh_km_s)
    if radial is None or not known.any() or not np.array_equal(radial.time_s, transverse.time_s):
        return transverse
    n_fft = fft.next_fast_len(2 * len(radial.samples), real=True)
    frequency_hz = fft.rfftfreq(n_fft, radial.dt_s)
    speed_km_s = np.interp(frequency_hz, 1 / period_s[known][::-1], rayleigh_km_s[known][::-1])
    x = 2 * np.pi * frequency_hz * pair.distance_km / speed_km_s
    # The factor is i/x for outgoing waves, and it is faded out where the two sides overlap.
    factor = 1j * np.clip(x / 3 - 1, 0, 1) / np.maximum(x, 1)
    outgoing = fft.rfft(radial.samples * np.sign(radial.time_s), n_fft)
    leaked = fft.irfft(outgoing * factor, n_fft)[: len(radial.samples)]
    return Trace(transverse.start_s, transverse.dt_s, transverse.samples - leaked)


def among_neighbours(stations: Sequence[tuple[str, str]], distance_km: Floats) -> list[int]:
    """The indices of the pairs that join a station to one of its nearest."""
    n_taken: dict[str, int] = defaultdict(int)
    chosen = []
    for index in np.argsort(distance_km, kind="stable").tolist():
        if min(n_taken[name] for name in stations[index]) < _N_NEIGHBOURS:
            chosen.append(index)
            for name in stations[index]:
                n_taken[name] += 1
    return sorted(chosen)
