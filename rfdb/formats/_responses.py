"""A channel's sensitivity and response in SI units, with one polarity for both."""

import cmath
import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from obspy.core.inventory import InstrumentSensitivity, Response

from rfdb.formats._notes import cause_of, warnings_into
from rfdb.formats._units import GroundUnit, ground_unit
from rfdb.numerics import Complexes
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ, sampled_response

# Below this, the filters and delays of a digitiser hardly turn the phase.
_POLARITY_BELOW_HZ = 0.04
# A stated sensitivity may differ from its stages by this factor without a note.
_MAX_MISMATCH = 1.25
_LABELS = ("name", "description", "resource_id", "units")


@dataclass(frozen=True)
class Gain:
    """The fields of `ChannelEpoch` that have these names."""

    sensitivity: float | None = None
    derivative: int | None = None
    response: tuple[float, ...] | None = None
    remarks: tuple[str, ...] = ()
    other_unit: str | None = None
    """The input unit as it is written, if that is no ground motion."""


def gain_of_values(values: Complexes, sensitivity: float, derivative: int) -> Gain:
    """From a response to displacement at `RESPONSE_FREQUENCIES_HZ`, whose own sign is not used."""
    values = np.where(values == 0, 1e-30, values)
    if _is_reversed(values) != (sensitivity < 0):
        values = -values
    sampled = sampled_response(values).astype(np.float32)
    if not np.isfinite(sampled).all():
        raise ValueError("it is not finite")
    return Gain(sensitivity, derivative, tuple(sampled.tolist()))


def _is_reversed(values: Complexes) -> bool:
    """An upright sensor whose amplitude grows as the n-th power of frequency leads by n × 90°."""
    power = np.gradient(np.log(np.abs(values)), np.log(RESPONSE_FREQUENCIES_HZ))
    agreement = np.cos(np.angle(values) - power * np.pi / 2)
    return bool(np.median(agreement[RESPONSE_FREQUENCIES_HZ < _POLARITY_BELOW_HZ]) < 0)


def roots_reverse(zeros: list[complex], poles: list[complex]) -> bool:
    """Whether they turn long periods over. A negative normalisation factor then undoes that."""
    n_right = sum(root.real > 0 for root in (*zeros, *poles))
    return n_right % 2 == 1


@dataclass(frozen=True)
class _Shape:
    """What stages give when each has a gain of 1."""

    values: Complexes
    amplitude_at_reference: float
    remarks: tuple[str, ...]


class Gains:
    """Reads ObsPy's responses. Stages that differ only in their gains are evaluated once."""

    def __init__(self) -> None:
        self._shapes: dict[tuple[object, ...], _Shape] = {}

    def of(self, response: Any, sampling_rate_hz: float | None) -> Gain:
        if response is None:
            return Gain()
        stages, overall = response.response_stages, response.instrument_sensitivity
        stated = _usable(overall.value) if overall else None
        stated_name = overall.input_units if overall else None
        stage_name = next((stage.input_units for stage in stages if stage.input_units), None)
        unit = ground_unit(stated_name) or ground_unit(stage_name)
        product = _product_of_gains(stages)
        if unit is None:
            value = stated or product
            return Gain(value, other_unit=(stated_name or stage_name or "") if value else None)
        stage_unit = ground_unit(stage_name) or unit
        if stated is None:
            unit = stage_unit
        if (value := stated or product) is None:
            if stages:
                return Gain(remarks=("its gain is zero or missing, and is taken as unknown",))
            return Gain()
        sensitivity = value / unit.size_si
        if not stages:
            return Gain(sensitivity, unit.derivative)
        if _stages_reverse(stages):
            sensitivity = -abs(sensitivity)
        if stage_name and not ground_unit(stage_name):
            return _without_response(sensitivity, unit, f"its first stage takes '{stage_name}'")
        if product is None:
            return _without_response(sensitivity, unit, "a stage's gain is zero or missing")
        if any(_lacks_conjugates(stage.zeros, stage.poles) for stage in _analogue(stages)):
            return _without_response(sensitivity, unit, "a complex pole or zero has no conjugate")
        at_hz = _usable(overall.frequency if stated else stages[0].stage_gain_frequency)
        try:
            shape = self._shape(stages, at_hz)
            scale, remarks = abs(product) / stage_unit.size_si, _doubt_roots(stages)
            # Some state the sensor's own frequency, which the channel's filters have removed.
            if at_hz and at_hz <= 0.4 * (sampling_rate_hz or math.inf):
                turn = (2 * math.pi * at_hz) ** (stage_unit.derivative - unit.derivative)
                of_gains = scale * turn / abs(sensitivity)
                ratio = of_gains * shape.amplitude_at_reference
                if not _is_near_one(ratio):
                    remark = f"its stages give {ratio:.2g} times its sensitivity"
                    # Where the gains bear the sensitivity out, a normalisation factor is wrong.
                    if stated and _is_near_one(of_gains):
                        scale, remark = scale / ratio, f"{remark}, and are scaled to it"
                    remarks += (remark,)
            turned = (2j * np.pi * RESPONSE_FREQUENCIES_HZ) ** stage_unit.derivative
            gain = gain_of_values(scale * shape.values * turned, sensitivity, unit.derivative)
        except Exception as error:  # evalresp fails in many ways
            return _without_response(sensitivity, unit, cause_of(error))
        return replace(gain, remarks=shape.remarks + remarks)

    def _shape(self, stages: list[Any], reference_hz: float | None) -> _Shape:
        key = (reference_hz, *map(_stage_key, stages))
        if key not in self._shapes:
            self._shapes[key] = _evaluate(stages, reference_hz)
        return self._shapes[key]


def _usable(value: float | None) -> float | None:
    return float(value) if value and math.isfinite(value) else None


def _product_of_gains(stages: list[Any]) -> float | None:
    gains = [stage.stage_gain for stage in stages if stage.stage_gain is not None]
    return _usable(math.prod(gains)) if gains else None


def _analogue(stages: list[Any]) -> list[Any]:
    return [s for s in stages if "LAPLACE" in getattr(s, "pz_transfer_function_type", "")]


def _lacks_conjugates(zeros: list[complex], poles: list[complex]) -> bool:
    """A mistyped sign then turns the phase at all periods, as no instrument does."""
    turn_rad = sum(cmath.phase(zero) for zero in zeros) - sum(cmath.phase(pole) for pole in poles)
    return abs(math.sin(turn_rad)) > 0.3


def _stages_reverse(stages: list[Any]) -> bool:
    n_minus = sum((stage.stage_gain or 0) < 0 for stage in stages)
    for stage in _analogue(stages):
        if (stage.normalization_factor or 0) < 0 and not roots_reverse(stage.zeros, stage.poles):
            n_minus += 1
    return n_minus % 2 == 1


def _doubt_roots(stages: list[Any]) -> tuple[str, ...]:
    for stage in _analogue(stages):
        if (stage.normalization_factor or 0) > 0 and roots_reverse(stage.zeros, stage.poles):
            return (
                "a pole or zero with a positive real part would reverse it; its normalisation "
                "factor is taken to have lost a minus sign",
            )
    return ()


def _is_near_one(ratio: float) -> bool:
    return 1 / _MAX_MISMATCH <= ratio <= _MAX_MISMATCH


def _without_response(sensitivity: float, unit: GroundUnit, cause: str) -> Gain:
    remark = f"its response cannot be evaluated ({cause}), and is taken as unknown"
    return Gain(sensitivity, unit.derivative, remarks=(remark,))


def _stage_key(stage: Any) -> tuple[object, ...]:
    parts: list[object] = [type(stage), stage.stage_gain is None]
    for name, value in vars(stage).items():
        if name == "stage_gain" or any(label in name for label in _LABELS):
            continue
        if name == "response_list_elements":
            value = [(each.frequency, each.amplitude, each.phase) for each in value]
        parts.append(np.array(value, complex).tobytes() if isinstance(value, list) else str(value))
    return tuple(parts)


def _evaluate(stages: list[Any], reference_hz: float | None) -> _Shape:
    """ObsPy knows few spellings of units, so it is given plain ones and converts nothing."""
    plain = [copy.copy(stage) for stage in stages]
    for stage in plain:
        stage.input_units = stage.output_units = "V"
        if stage.stage_gain is not None:
            stage.stage_gain = 1.0
    plain[0].input_units = "M/S"
    at_hz = reference_hz or _usable(plain[0].stage_gain_frequency) or 1.0
    overall = InstrumentSensitivity(1.0, at_hz, "M/S", "V")
    response = Response(instrument_sensitivity=overall, response_stages=plain)
    remarks: list[str] = []
    with warnings_into(remarks), np.errstate(all="ignore"):
        values = response.get_evalresp_response_for_frequencies(
            np.append(RESPONSE_FREQUENCIES_HZ, at_hz), "VEL", hide_sensitivity_mismatch_warning=True
        )
    return _Shape(values[:-1], float(abs(values[-1])), tuple(remarks))
