"""The box of parameters that a search explores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from rfdb.numerics import Bools, Floats


def _as_pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


Range = Annotated[tuple[float, float], BeforeValidator(_as_pair)]
"""A setting in which a pair is a range, and a number is fixed."""


def check_range(name: str, pair: tuple[float, float], least: float, most: float) -> None:
    if not least <= pair[0] <= pair[1] <= most:
        raise ValueError(f"{name} must be a number or a rising pair within {least} to {most}")


@dataclass(frozen=True)
class Space:
    """The range of each parameter of a search. `Space.of` builds one from a list of ranges.

    Attributes:
        lower: The lower bound of each parameter, in the parameter's own unit.
        upper: The upper bound of each parameter. If it equals the lower one, the parameter is
            fixed.
        periodic: Whether each parameter wraps around from one bound to the other, like an azimuth.
    """

    lower: Floats
    upper: Floats
    periodic: Bools

    @classmethod
    def of(
        cls, ranges: Sequence[float | tuple[float, float]], periodic: Sequence[int] = ()
    ) -> "Space":
        """Build a search space from ranges and fixed values.

        Args:
            ranges: For each parameter, a (lower, upper) pair or a fixed number.
            periodic: The indices of the periodic parameters, counted from 0.

        Returns:
            The search space.

        Raises:
            ValueError: If a range is reversed or not finite, or all parameters are fixed.
        """
        ends = np.array([np.broadcast_to(item, 2) for item in ranges], float).reshape(-1, 2)
        if not (np.isfinite(ends).all() and (ends[:, 0] <= ends[:, 1]).all()):
            raise ValueError("each range must be finite, with its lower end first")
        if not (ends[:, 0] < ends[:, 1]).any():
            raise ValueError("at least one parameter must be a range")
        return cls(ends[:, 0], ends[:, 1], np.isin(np.arange(len(ends)), periodic))

    @property
    def free(self) -> Bools:
        return self.lower < self.upper

    def to_unit(self, models: Floats) -> Floats:
        """Return the free parameters, each scaled to the range 0 to 1."""
        free = self.free
        return (models[..., free] - self.lower[free]) / (self.upper - self.lower)[free]

    def from_unit(self, points: Floats) -> Floats:
        free = self.free
        models = np.tile(self.lower, (len(points), 1))
        models[:, free] += points * (self.upper - self.lower)[free]
        return models


Objective = Callable[[Floats], Floats]
"""A function that takes a batch of models, one per row, and returns one value for each."""


def one_at_a_time(function: Callable[[Floats], Any]) -> Objective:
    """Make an objective from a function of one model. A numerical failure gives that model NaN.

    Args:
        function: It takes one model's parameters and returns the misfit.
    """

    def value(model: Floats) -> float:
        try:
            return float(function(model))
        except (ArithmeticError, ValueError, RuntimeError):
            return np.nan

    return lambda models: np.array([value(model) for model in models])


def evaluate(objective: Objective, models: Floats) -> Floats:
    """The objective's values, with infinity for each model that failed."""
    values = np.asarray(objective(models), float)
    if values.shape != (len(models),):
        raise ValueError(
            "the objective must give one value for each row; wrap a function of a single model "
            "in one_at_a_time"
        )
    return np.where(np.isfinite(values), values, np.inf)
