"""ML-κ stacking of S receiver functions (Zhang & Deng): the Moho M, and then the LAB L.

Summed over the layers above an interface, Sp comes Σh(qs - qp) before S, and the multiples SsPp
and SsSp come Σ2h·qp and Σh(qs + qp) after it. In a stored trace the Moho's Sp is positive, its SsPp
negative and its SsSp positive; the LAB's are the opposite. Vs is assumed, and κ gives Vp.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints, bootstrap_counts, regular_axis
from rfdb.parameters import BootstrapDraws, Interval, Parameters, Positive, Seed
from rfdb.receiver.phase_grid import (
    Maximum,
    errors_of,
    maxima_warnings,
    phase_warnings,
    sum_phases,
    trace_count_warnings,
    two_maxima,
)
from rfdb.receiver.picks import MIN_TRACES_FOR_ERRORS, THINNEST_LID_KM
from rfdb.receiver.side_lobes import crust_only, with_pulses
from rfdb.receiver.traces import SReceiverFunction, check_without_moveout

PHASE_NAMES = ("Sp", "SsPp", "SsSp")
_MOHO_SIGNS = np.array([1, -1, 1])
_MAX_NODES = 250_000
_DT_S = 0.05
_LOOSE_SHARE = 0.12
# The highest of a grid's many nodes reaches two or three standard errors by chance.
_CLEAR_ERRORS, _CLEAR_SHARE = 3.5, 0.1


class MlkSettings(Parameters):
    crust_vs_km_s: float = Field(3.6, ge=1, le=5)
    """Mean S velocity of the crust. The errors do not include its uncertainty."""
    lid_vs_km_s: float = Field(4.5, ge=3, le=5.5)
    """Mean S velocity of the mantle above the LAB."""
    moho_km: Interval = (20.0, 80.0)
    """Range of the Moho's depth."""
    moho_step_km: Positive = 0.5
    """Grid step of the Moho's depth."""
    lab_km: Interval = (50.0, 250.0)
    """Range of the LAB's depth. It is sought from 10 km below the Moho."""
    lab_step_km: Positive = 1.0
    """Grid step of the LAB's depth."""
    crust_vp_vs: Interval = (1.6, 2.0)
    """Range of the crust's Vp/Vs."""
    lid_vp_vs: Interval = (1.65, 1.95)
    """Range of the lid's Vp/Vs."""
    vp_vs_step: Positive = 0.01
    """Grid step of both."""
    weights: tuple[float, float, float] = (0.5, 0.3, 0.2)
    """Weights of Sp, SsPp and SsSp; their signs are built in."""
    max_slowness_s_km: float = Field(0.118, gt=0, lt=0.2)
    """Traces of greater slowness are left out: near 1/Vp of the mantle, Sp ceases to exist."""
    bootstrap_draws: BootstrapDraws = 200
    """Resamplings of the traces for the errors; 0 for none."""
    seed: Seed = 0
    """Seed of the resampling."""

    @model_validator(mode="after")
    def _check_grids(self) -> Self:
        if (
            self.moho_km[0] <= 0
            or not self.moho_km[1] + 2 * THINNEST_LID_KM < self.lab_km[1] <= 600
        ):
            raise ValueError("moho_km must be positive, and lab_km end 20 km below it and by 600")
        if min(self.crust_vp_vs[0], self.lid_vp_vs[0]) < 1.2:
            raise ValueError("Vp/Vs must be 1.2 or more")
        if min(self.weights) < 0 or not any(self.weights[1:]):
            raise ValueError("weights must not be negative, nor both multiples' zero")
        for depths, step_km, ratios in (
            (self.moho_km, self.moho_step_km, self.crust_vp_vs),
            (self.lab_km, self.lab_step_km, self.lid_vp_vs),
        ):
            sizes = np.ptp(depths) / step_km, np.ptp(ratios) / self.vp_vs_step
            if min(sizes) < 2 or np.prod(sizes) > _MAX_NODES:
                raise ValueError(
                    f"each grid needs 3 nodes each way and {_MAX_NODES:,} at most; change the steps"
                )
        return self


@dataclass(frozen=True)
class Interface:
    """One of the two searches. The `thickness_km` of its maxima is depth below the station."""

    depth_km: Floats
    vp_vs: Floats
    surface: Floats
    """The mean weighted amplitude: (vp_vs, depth)."""
    best: Maximum
    second: Maximum | None
    depth_std_km: float | None
    vp_vs_std: float | None


@dataclass(frozen=True)
class MlkResult:
    moho: Interface
    lab: Interface
    lab_is_clear: bool
    """Its maximum is higher than noise would give, and not negligible beside the Moho's."""
    n_traces: int
    warnings: tuple[str, ...]
    stacked: tuple[int, ...] = ()
    """The positions, among the given traces, of those that were stacked."""


def phase_times_s(
    thickness_km: float, vs_km_s: float, vp_vs: float, slowness_s_km: Floats
) -> Floats:
    """What a layer adds to the stored times of the three phases; NaN if P cannot cross it."""
    with np.errstate(invalid="ignore"):
        qp, qs = (np.sqrt(speed**-2 - slowness_s_km**2) for speed in (vp_vs * vs_km_s, vs_km_s))
    times_s: Floats = thickness_km * np.array([qs - qp, -2 * qp, -qs - qp])
    return times_s


class _Grid:
    """The three phases of the base of one layer, in traces on a common axis."""

    def __init__(
        self,
        rfs: Sequence[SReceiverFunction],
        depth_km: Floats,
        vp_vs: Floats,
        vs_km_s: float,
        weights: Floats,
        reach_s: float,
    ) -> None:
        self.depth_km, self.vp_vs, self._vs_km_s = depth_km, vp_vs, vs_km_s
        self._weights = (weights / np.abs(weights).sum()).astype(np.float32)
        self._slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
        self._zero = int(reach_s / _DT_S) + 2
        self._traces = np.nan_to_num(
            np.array([rf.resampled(-self._zero * _DT_S, _DT_S, 2 * self._zero) for rf in rfs], "f4")
        )

    def amplitudes(self, top_km: float, above_s: Floats) -> Floats:
        """(trace, vp_vs, depth), given the layer's top and the times that are gathered above it."""
        below = self.depth_km >= top_km + THINNEST_LID_KM * (top_km > 0)
        thickness_km = (self.depth_km[below] - top_km).astype(np.float32)
        sums = np.zeros((len(self._traces), len(self.vp_vs), len(self.depth_km)), np.float32)
        row = np.empty((len(self._traces), len(thickness_km)), np.float32)
        for i, vp_vs in enumerate(self.vp_vs):
            per_km = phase_times_s(1 / _DT_S, self._vs_km_s, vp_vs, self._slowness_s_km)
            crossed = np.isfinite((per_km + above_s).sum(axis=0))
            first, per_km = (np.nan_to_num(a).astype("f4") for a in (above_s / _DT_S, per_km))
            sum_phases(self._traces, first + self._zero, per_km, thickness_km, self._weights, row)
            sums[:, i, below] = row * crossed[:, None]
        return sums

    def times_s(self, node: Maximum, top_km: float = 0.0) -> Floats:
        thickness_km = node.thickness_km - top_km
        return phase_times_s(thickness_km, self._vs_km_s, node.vp_vs, self._slowness_s_km)

    def at(self, times_s: Floats) -> Floats:
        """The traces at their own times, as (phase, trace); 0 where a phase does not exist."""
        nodes = np.round(np.nan_to_num(times_s / _DT_S)).astype(int) + self._zero
        return np.asarray(self._traces[np.arange(len(self._traces)), nodes] * np.isfinite(times_s))

    def interface(self, amplitudes: Floats, drawn_nodes: Ints, name: str) -> Interface:
        surface = amplitudes.mean(axis=0)
        if not surface.max() > 0:
            raise Rejected("no maximum", "the stack is nowhere positive", name)
        best, second = two_maxima(surface, self.depth_km, self.vp_vs)
        errors: tuple[float | None, float | None] = (None, None)
        if len(drawn_nodes) > 1:
            rows, columns = np.divmod(drawn_nodes, len(self.depth_km))
            errors = errors_of(best, self.depth_km, self.vp_vs, rows, columns)
        return Interface(self.depth_km, self.vp_vs, surface, best, second, *errors)


def mlk_stack(rfs: Sequence[SReceiverFunction], settings: MlkSettings) -> MlkResult:
    """Search both grids with S receiver functions that have no moveout correction."""
    check_without_moveout(rfs, "ML-κ stacking")
    stacked, warnings = _usable(rfs, settings)
    rfs = with_pulses([rfs[index] for index in stacked])
    speeds = settings.crust_vs_km_s, settings.lid_vs_km_s
    weights = _MOHO_SIGNS * np.array(settings.weights)
    reach_s = 2 * settings.lab_km[1] / min(speeds)
    n_draws = settings.bootstrap_draws * (len(rfs) >= MIN_TRACES_FOR_ERRORS)
    counts = bootstrap_counts(len(rfs), n_draws, settings.seed)

    def drawn(own_counts: Floats, amplitudes: Floats) -> Ints:
        return np.asarray((own_counts @ amplitudes.reshape(len(rfs), -1)).argmax(axis=1))

    def axes(depth_km: Interval, step_km: float, vp_vs: Interval) -> tuple[Floats, Floats]:
        return regular_axis(*depth_km, step_km), regular_axis(*vp_vs, settings.vp_vs_step)

    crust_axes = axes(settings.moho_km, settings.moho_step_km, settings.crust_vp_vs)
    crust = _Grid(rfs, *crust_axes, speeds[0], weights, reach_s)
    amplitudes = crust.amplitudes(0.0, np.zeros((3, len(rfs))))
    moho_nodes = drawn(counts, amplitudes)
    moho = crust.interface(amplitudes, moho_nodes, "moho_km")

    lid_axes = axes(settings.lab_km, settings.lab_step_km, settings.lid_vp_vs)
    lid = _Grid(_without_crust(rfs, moho.best, speeds), *lid_axes, speeds[1], -weights, reach_s)
    # Each resampling seeks the LAB under its own Moho.
    lab_nodes = np.empty(n_draws, int)
    for node in np.unique(moho_nodes):
        row, column = divmod(node, len(crust.depth_km))
        own = Maximum(crust.depth_km[column], crust.vp_vs[row], 0.0)
        amplitudes = lid.amplitudes(own.thickness_km, crust.times_s(own))
        lab_nodes[moho_nodes == node] = drawn(counts[moho_nodes == node], amplitudes)
    moho_km, moho_s = moho.best.thickness_km, crust.times_s(moho.best)
    amplitudes = lid.amplitudes(moho_km, moho_s)
    lab = lid.interface(amplitudes, lab_nodes, "lab_km")
    error = np.sqrt(amplitudes.var(axis=0)[lab.surface != 0].mean() / max(len(rfs) - 1, 1))
    lab_is_clear = lab.best.amplitude > max(
        _CLEAR_ERRORS * error, _CLEAR_SHARE * moho.best.amplitude
    )
    lab_s = moho_s + lid.times_s(lab.best, moho_km)

    for name, found, grid, times_s, signs, names in (
        ("Moho", moho, crust, moho_s, _MOHO_SIGNS, ("moho_km", "crust_vp_vs")),
        ("LAB", lab, lid, lab_s, -_MOHO_SIGNS, ("lab_km", "lid_vp_vs")),
    ):
        problems = maxima_warnings(found.best, found.second, found.depth_km, found.vp_vs, names)
        if found is lab and _is_at_top_of_lid(lab, moho_km):
            problems.append(
                f"the maximum is where the search starts, {THINNEST_LID_KM:g} km under the Moho, "
                "so the LAB may be shallower"
            )
        if (found.depth_std_km or 0) > _LOOSE_SHARE * found.best.thickness_km:
            problems.append(
                f"poorly constrained: resampled traces give ±{found.depth_std_km:.0f} km"
            )
        problems += phase_warnings(signs[:, None] * grid.at(times_s), "Sp")
        if any(rf.start_s > time_s for rf, time_s in zip(rfs, times_s[2], strict=True)):
            problems.append("some traces end before its last multiple")
        if found is lab and not lab_is_clear:
            problems = [f"no maximum stands out; the highest is at {lab.best.thickness_km:g} km"]
        warnings += [f"{name}: {problem}" for problem in problems]
    warnings += trace_count_warnings(len(rfs))
    return MlkResult(moho, lab, bool(lab_is_clear), len(rfs), tuple(warnings), stacked)


def _is_at_top_of_lid(lab: Interface, moho_km: float) -> bool:
    """Under a deep Moho the search starts inside the grid, and has an edge of its own there."""
    searched_km = lab.depth_km[lab.depth_km >= moho_km + THINNEST_LID_KM]
    is_cut = len(searched_km) < len(lab.depth_km)
    return is_cut and bool(lab.best.thickness_km <= searched_km[:2].max() + 1e-6)


def _usable(
    rfs: Sequence[SReceiverFunction], settings: MlkSettings
) -> tuple[tuple[int, ...], list[str]]:
    """The positions of the traces that have an Sp and hold the Moho's multiples, and warnings."""
    steep = {i: rf for i, rf in enumerate(rfs) if rf.slowness_s_km <= settings.max_slowness_s_km}
    if not steep:
        reason = f"every slowness is over {settings.max_slowness_s_km:g} s/km"
        raise Rejected("slowness", reason, "max_slowness_s_km")
    slowness_s_km = np.array([rf.slowness_s_km for rf in steep.values()])
    deepest = (settings.moho_km[1], settings.crust_vs_km_s, settings.crust_vp_vs[0])
    last_s = np.nan_to_num(phase_times_s(*deepest, slowness_s_km)[2])
    if not (
        kept := [i for i, time_s in zip(steep, last_s, strict=True) if rfs[i].start_s <= time_s]
    ):
        raise Rejected(
            "short input",
            f"the multiples come up to {-last_s.min():.0f} s after S, and the traces hold "
            f"{-min(rf.start_s for rf in steep.values()):.0f} s of that branch; "
            "compute them with srf",
            "moho_km",
        )
    n_short = len(steep) - len(kept)
    warnings = [f"{n_short} traces without the multiples were left out"] if n_short else []
    return tuple(kept), warnings


def _without_crust(
    rfs: Sequence[SReceiverFunction], moho: Maximum, vs_km_s: tuple[float, float]
) -> list[SReceiverFunction]:
    """The Moho's side lobes and multiples are stronger than the LAB's phases, and mimic them."""
    modelled = [crust_only(rf, moho.thickness_km, moho.vp_vs, vs_km_s).samples for rf in rfs]
    pairs = list(zip(rfs, modelled, strict=True))
    scale = sum(rf.samples @ own for rf, own in pairs) / sum(own @ own for own in modelled)
    return [replace(rf, samples=rf.samples - max(scale, 0) * own) for rf, own in pairs]
