"""Array types, the compiler setting and the small numerical tools that the science shares."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, update_wrapper
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

STD_PER_MAD = 1.4826
"""Of normal errors: their standard deviation over their median absolute deviation."""

_IMPORTING = threading.RLock()
"""Held for late imports. Two threads that import at once can find a package half loaded."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Kernel:
    """Stands for a compiled function. Numba is slow to import, so that waits for the first call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, options

    @cached_property
    def _dispatcher(self) -> Any:
        with _IMPORTING:
            from rfdb._compiler import dispatcher_of

        return dispatcher_of(self.py_func, self._options)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._dispatcher(*arguments, **named)

    def __getattr__(self, name: str) -> Any:
        """Through this, Numba takes it for the compiled function when another kernel calls it."""
        if name.startswith("__") or name == "_dispatcher":
            raise AttributeError(name)
        return getattr(self._dispatcher, name)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def compiled(function: _Function, **options: Any) -> _Function:
    """Compile a kernel. Sums may be reordered so that they vectorise; NaN keeps its meaning."""
    return cast(_Function, _Kernel(function, options))


def inlined(function: _Function) -> _Function:
    """Compile a small kernel into its callers, which then count no references to its arrays."""
    return compiled(function, forceinline=True, _nrt=False)


@dataclass(frozen=True)
class Rows:
    """A dataclass of arrays with one row for each item, which are indexed together."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def regular_axis(start: float, end: float, step: float) -> Floats:
    """start, start + step, ... up to end, which rounding error does not exclude."""
    return start + step * np.arange(int(np.floor((end - start) / step + 1e-6)) + 1)


def rounded(value: float, n_digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{n_digits}g}")


def gaussian_response(omega_rad_s: Floats, gauss_a: float, dt_s: float) -> Floats:
    """The filter exp(-ω²/4a²), scaled to turn a unit sample into the unit-peak pulse exp(-a²t²)."""
    scale = np.sqrt(np.pi) / (gauss_a * dt_s)
    return np.asarray(scale * np.exp(-(omega_rad_s**2) / (4 * gauss_a**2)))


def bootstrap_counts(n_items: int, n_draws: int, seed: int) -> Floats:
    """How often each item is drawn in each resampling with replacement: (n_draws, n_items)."""
    rng = np.random.default_rng(seed)
    counts = np.empty((n_draws, n_items), np.float32)
    for row in counts:
        row[:] = np.bincount(rng.integers(n_items, size=n_items), minlength=n_items)
    return counts
