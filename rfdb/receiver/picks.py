"""Picking the Moho, a mid-lithospheric discontinuity (MLD) and the LAB in columns of depth.

Deconvolution leaves a trough under the Moho's peak. So troughs are judged on what remains once the
response of the crust alone, processed like the data, has been taken away: the side-lobe test.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rfdb._scipy import ndimage, special
from rfdb.numerics import Bools, Floats, Ints
from rfdb.parameters import BootstrapDraws, Formerly, Interval, Parameters, Positive, Seed

MIN_TRACES_FOR_ERRORS = 3
THINNEST_LID_KM = 10.0
# A deeper trough is the LAB unless it is this much weaker than the strongest.
_LAB_SHARE = 0.5
_ALIGNING_REACH_KM = 15.0
# A real Moho is no sharp step, and an import's pulse is assumed, so the model is only this good.
_SIDE_LOBE_ERROR = 0.5
# The noise level is averaged over this span of depth, which holds about so many pulses.
_NOISE_SPAN_KM, _PULSES_IN_SPAN = 80.0, 4


class PickSettings(Parameters):
    moho_km: Annotated[Interval, Formerly("moho_range_km")] = (20.0, 80.0)
    """The highest peak between these depths is reported as the Moho."""
    lab_km: Annotated[Interval, Formerly("lab_range_km")] = (50.0, 250.0)
    """S: where the LAB is sought. A trough above it can still be an MLD."""
    min_significance: Positive = 3.0
    """S: a trough must exceed the Moho's side lobe by this many standard errors."""
    min_trough_share: float = Field(0.12, ge=0, le=1)
    """S: and by this share of the Moho's peak plus half the side lobe."""
    bootstrap_draws: BootstrapDraws = 200
    """Resamplings of the traces for the errors; 0 for none."""
    seed: Seed = 0
    """Seed of the resampling."""


@dataclass(frozen=True)
class Columns:
    """Amplitudes as (column, depth), NaN where unknown, and their resamplings before that."""

    depth_km: Floats
    amplitude: Floats
    draws: Floats
    n_traces: Ints

    def moho(self, range_km: tuple[float, float]) -> tuple[Floats, Floats]:
        """Each column's depth and its error."""
        allowed = self._between(*range_km) & (self.n_traces >= MIN_TRACES_FOR_ERRORS)
        return self._peaks(self.amplitude, self.draws, allowed)

    def at(self, depth_km: Floats, values: Floats | None = None) -> Floats:
        """Each column's amplitude, or other value, at a depth of its own."""
        columns = zip(depth_km, self.amplitude if values is None else values, strict=True)
        return np.array([np.interp(depth, self.depth_km, column) for depth, column in columns])

    def side_lobes(self, crust_only: Floats, moho_km: Floats) -> Floats:
        """Modelled columns, each shifted and scaled onto the observed Moho's peak."""
        near = np.abs(self.depth_km - moho_km[:, None]) <= _ALIGNING_REACH_KM
        modelled_km = _highest_peaks(self.depth_km, crust_only, near)
        scales = self.at(moho_km) / self.at(modelled_km, crust_only)
        columns = zip(bridged(scales), bridged(modelled_km - moho_km), crust_only, strict=True)
        return np.array(
            [
                scale * np.interp(self.depth_km + shift_km, self.depth_km, np.nan_to_num(column))
                for scale, shift_km, column in columns
            ]
        )

    def mantle(
        self, side_lobes: Floats, moho_km: Floats, settings: PickSettings
    ) -> dict[str, Floats]:
        """Depths, errors and amplitudes, NaN where no trough passes the side-lobe test."""
        excess, draws = side_lobes - self.amplitude, side_lobes - self.draws
        least = np.maximum(
            self._noise_level(settings.min_significance),
            settings.min_trough_share * bridged(self.at(moho_km))[:, None]
            + _SIDE_LOBE_ERROR * np.abs(side_lobes),
        )
        in_mantle = self._between(bridged(moho_km) + THINNEST_LID_KM, settings.lab_km[1])
        passed = _is_peak(excess) & (excess > least) & (self.amplitude < 0) & in_mantle
        heights = np.where(passed, excess, 0.0)
        strong = passed & (heights >= _LAB_SHARE * heights.max(axis=1, keepdims=True))
        nodes = np.arange(len(self.depth_km))
        lab = np.where(strong & self._between(*settings.lab_km), nodes, -1).max(axis=1)
        around_lab = _lobes(excess, lab)
        heights[around_lab | ((lab[:, None] >= 0) & (nodes > lab[:, None]))] = 0
        mld = np.where(heights.any(axis=1), heights.argmax(axis=1), -1)
        around_mld = _lobes(excess, mld)
        # Two dents in one trough are one discontinuity.
        around_mld[(around_mld & around_lab).any(axis=1)] = False
        picks = {}
        for name, lobes in (("mld", around_mld), ("lab", around_lab)):
            depth_km, picks[f"{name}_std_km"] = self._peaks(excess, draws, lobes & in_mantle)
            picks[f"{name}_km"], picks[f"{name}_amplitude"] = depth_km, self.at(depth_km)
        return picks

    def _noise_level(self, significance: float) -> Floats:
        """What noise exceeds as rarely as a normal variable does so many standard deviations."""
        # The bootstrap of a few traces understates the error, and is itself uncertain.
        n = np.maximum(self.n_traces, 2)
        of_a_trace = np.where(n >= MIN_TRACES_FOR_ERRORS, spread(self.draws) ** 2, np.nan)
        of_a_trace *= n**2 / (n - 1)
        size = round(_NOISE_SPAN_KM / (self.depth_km[1] - self.depth_km[0])) + 1
        total, share = ndimage.uniform_filter1d(
            [np.nan_to_num(of_a_trace), np.isfinite(of_a_trace)], size
        )
        variance = np.where(
            np.isnan(of_a_trace), np.nan, np.abs(total) / np.maximum(share, 1e-9) / n
        )
        quantiles = special.stdtrit(
            _PULSES_IN_SPAN * np.arange(n.max()), special.ndtr(significance)
        )
        return np.asarray(quantiles[n - 1] * np.sqrt(variance))

    def _between(self, top_km: float | Floats, bottom_km: float) -> Bools:
        return (self.depth_km >= np.reshape(top_km, (-1, 1))) & (self.depth_km <= bottom_km)

    def _peaks(self, values: Floats, draws: Floats, allowed: Bools) -> tuple[Floats, Floats]:
        depth_km = _highest_peaks(self.depth_km, values, allowed)
        std_km = spread(_highest_peaks(self.depth_km, draws, allowed))
        rounding_km = (self.depth_km[1] - self.depth_km[0]) / np.sqrt(12)
        return depth_km, np.where(np.isnan(depth_km), np.nan, np.hypot(std_km, rounding_km))


def spread(draws: Floats) -> Floats:
    """The standard deviation along the first axis, over the draws that have a value."""
    counts = np.isfinite(draws).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        squares = np.nansum((draws - np.nansum(draws, axis=0) / counts) ** 2, axis=0)
        return np.where(counts > 1, np.sqrt(squares / (counts - 1)), np.nan)


def bridged(values: Floats) -> Floats:
    """With each NaN filled from its neighbours, if there are any."""
    (known,) = np.nonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values


def _is_peak(values: Floats) -> Bools:
    peaks, middle = np.zeros(values.shape, bool), values[..., 1:-1]
    peaks[..., 1:-1] = (middle > values[..., :-2]) & (middle >= values[..., 2:]) & (middle > 0)
    return peaks


def _highest_peaks(depth_km: Floats, values: Floats, allowed: Bools) -> Floats:
    heights = np.where(_is_peak(values) & allowed, values, 0)
    return np.where(heights.any(axis=-1), depth_km[heights.argmax(axis=-1)], np.nan)


def _lobes(values: Floats, nodes: Ints) -> Bools:
    """In each column, the depths around a node down to half of its height; none for -1."""
    columns = np.arange(len(nodes))
    inside = values > values[columns, nodes][:, None] / 2
    runs = np.cumsum(~inside, axis=1)
    return np.asarray(inside & (runs == runs[columns, nodes][:, None]) & (nodes[:, None] >= 0))
