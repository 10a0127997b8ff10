"""Branches, errors and false alarms of `ftan` on random arrays, with exact correlations.

python -m benchmarks.noise_survey [N_ARRAYS]
"""

import sys
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import fft, special

from rfdb._noise.pairs import Pair
from rfdb._noise.picking import PickingSettings
from rfdb._noise.recipe import CorrelationSettings, recipe_for
from rfdb._noise.survey import SHIFTS_DEG, WAVES, Survey
from rfdb.demo._noise import CRUST, NoiseField
from rfdb.receiver.traces import Trace

SOIL = ((0.02, 0.25), (0.05, 0.45), (0.2, 0.9), (1, 1.6))
BASIN = ((0.5, 0.8), (1.5, 1.6), (4, 2.9), (20, 3.5))
VOLCANO = ((0.3, 0.9), (0.7, 1.3), (2, 2.0), (5, 2.8), (10, 3.4))


@dataclass
class Array:
    """Stations at random places, over a medium whose slowness varies most at short periods.

    `contrast` is the rms of that variation, `snr` that of a usual pair, and `one_sided` the share
    of the noise's power that goes with the cosine of its direction.
    """

    n_stations: int = 8
    aperture_km: float = 300.0
    layers: tuple = CRUST
    contrast: float = 0.0
    snr: float = 30.0
    one_sided: float = 0.0
    seed: int = 0

    def __post_init__(self):
        self._rng = rng = np.random.default_rng(self.seed)
        self._recipe = recipe = recipe_for(CorrelationSettings(), self.aperture_km, 1000)
        self._n_fft = fft.next_fast_len(8 * recipe.n_lags)
        self.frequency_hz = fft.rfftfreq(self._n_fft, recipe.dt_s)
        field = NoiseField(rate_hz=1 / recipe.dt_s, layers=self.layers)
        self._wavenumbers = [field.wavenumber(wave, self.frequency_hz) for wave in WAVES]
        places = rng.random((self.n_stations, 2)) @ [1, 1j] * self.aperture_km / 1.3
        self._waves = rng.standard_normal((2, 30, 2)) @ [1, 1j] * 4 / self.aperture_km
        self._phases = 2 * np.pi * rng.random((2, 30))
        self.truth = {}
        self.pairs = [
            self._pair((f"S{i}", f"S{j}"), places[i], places[j])
            for i, j in combinations(range(self.n_stations), 2)
        ]

    def _pair(self, stations, start, end):
        along = np.linspace(start, end, 40)[:, None, None]
        fields = np.cos((along * self._waves.conj()).real + self._phases).sum(axis=2) / np.sqrt(15)
        shallow, deep = self.contrast * fields.mean(axis=0)
        # Waves as long as a third of the array see a third of the contrast, and another pattern.
        depth = 1 / (1 + self._wavenumbers[0] * self.aperture_km / 40)
        slowing = np.exp((1 - depth) * shallow + depth * deep / 3)
        distance_km, heading = abs(end - start), np.angle(end - start)
        x, y = (np.maximum(k * slowing * distance_km, 1e-9) for k in self._wavenumbers)
        self.truth[stations] = dict(zip(WAVES, (x, y), strict=True))
        lean = -1j * self.one_sided * np.cos(heading)
        spectra = {
            "ZZ": special.j0(x) + lean * special.j1(x),
            "RR": special.jvp(1, x) + special.j1(y) / y - lean * special.jvp(1, x, 2),
            "TT": special.jvp(1, y) + special.j1(x) / x - lean * special.jvp(1, y, 2),
        }
        traces = {name: self._trace(spectrum) for name, spectrum in spectra.items()}
        return Pair(stations, distance_km, (np.degrees(heading),) * 2, traces)

    def _trace(self, spectrum):
        recipe, passband = self._recipe, self._recipe.passband(self._n_fft)
        noise = self._rng.standard_normal(2 * len(passband)).view(complex) * 3 / self.snr
        lags = fft.irfft(passband * (spectrum[: len(passband)] + noise), self._n_fft)
        samples = np.roll(lags, recipe.n_lags)[: 2 * recipe.n_lags + 1]
        return Trace(-recipe.n_lags * recipe.dt_s, recipe.dt_s, samples)

    def errors(self, survey, wave):
        """By type, each accepted value's error: as a share, in its own errors and in cycles."""
        found = {"phase": [], "group": []}
        for pair in self.pairs:
            curve, truth_rad = survey.measure(pair, wave).curve, self.truth[pair.stations][wave]
            at = 1 / curve.period_s, self.frequency_hz
            times_s = {
                "phase": np.interp(*at, truth_rad) * curve.period_s / (2 * np.pi),
                "group": np.interp(*at, np.gradient(truth_rad, 2 * np.pi * self.frequency_hz)),
            }
            for name, time_s in times_s.items():
                own, true_km_s = getattr(curve, name), pair.distance_km / time_s
                off_km_s = own.km_s - true_km_s
                cycles = (pair.distance_km / own.km_s - time_s) / curve.period_s
                columns = [off_km_s / true_km_s, off_km_s / own.std_km_s, cycles]
                found[name].append(np.transpose(columns)[own.verdicts == 0])
        return {name: np.abs(np.concatenate(rows)) for name, rows in found.items()}


def random_array(seed):
    rng = np.random.default_rng(seed)
    aperture_km = 10 ** rng.uniform(0, 3.1)
    layers = SOIL if aperture_km < 3 else CRUST
    if 3 <= aperture_km < 60:
        layers = (BASIN, VOLCANO)[seed % 2]
    contrast = rng.uniform(0, 0.15 if aperture_km < 100 else 0.06)
    n_stations = int(rng.choice([2, 3, 4, 6, 9, 12]))
    snr = 10 ** rng.uniform(0.9, 1.8)
    return Array(n_stations, aperture_km, layers, contrast, snr, rng.random(), seed)


def main(n_arrays=100):
    errors, n_alarms = {"phase": [], "group": []}, 0
    for seed in range(n_arrays):
        array = random_array(seed)
        survey = Survey(array.pairs, PickingSettings(), shifts_deg=SHIFTS_DEG)
        n_alarms += bool(survey.faults) or any(
            own.shift_deg or np.isfinite(own.lighting.half_width_rad).any()
            for own in survey.waves.values()
        )
        for wave in WAVES:
            for name, own in array.errors(survey, wave).items():
                errors[name].append(own)
    print(f"{n_arrays} arrays, of which {n_alarms} raised a false alarm")
    for name, own in errors.items():
        share, in_errors, cycles = np.concatenate(own).T
        print(
            f"{name}: {len(share):,} values, median error {100 * np.median(share):.2f} %; "
            f"{np.mean(in_errors < 1):.1%} within one error, "
            f"{np.mean(in_errors > 3):.2%} past three"
            + f"; {np.mean(cycles > 0.5):.3%} on a wrong branch"
            * (name == "phase")
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
