"""The columns that general functions need, whatever the type of the row."""

from typing import Protocol

from rfdb.numerics import Floats


class AtStation(Protocol):
    """Any row that belongs to one station."""

    @property
    def station_id(self) -> int: ...
    @property
    def network(self) -> str: ...
    @property
    def station(self) -> str: ...


class Located(Protocol):
    """Any row that may have a position."""

    @property
    def latitude(self) -> float | None: ...
    @property
    def longitude(self) -> float | None: ...


class HasGaussian(Protocol):
    """Any row that was made with one Gaussian filter."""

    @property
    def gauss_a(self) -> float | None: ...


class HasComponent(Protocol):
    """Any row of one component at one station."""

    @property
    def station_id(self) -> int: ...
    @property
    def component(self) -> str: ...


class Sampled(Protocol):
    """Any row that holds a time series."""

    @property
    def gauss_a(self) -> float | None: ...
    @property
    def start_s(self) -> float: ...
    @property
    def dt_s(self) -> float: ...
    @property
    def samples(self) -> Floats: ...


class TraceRow(Sampled, Protocol):
    """A row of receiver functions or of stacks."""

    @property
    def phase(self) -> str: ...
    @property
    def slowness_s_km(self) -> float: ...
    @property
    def back_azimuth_deg(self) -> float | None: ...
    @property
    def moveout_slowness_s_km(self) -> float | None: ...
