"""Checking the line of a section that a command or a program gives."""

from rfdb.archive.results import Slice
from rfdb.earth.sphere import Line
from rfdb.errors import UsageError


def checked_slice(
    ends: tuple[tuple[float, float], tuple[float, float]] | None,
    half_width_km: float,
    smoothing_km: float | None,
) -> Slice:
    if ends and not all(abs(latitude) <= 90 and abs(east) <= 360 for latitude, east in ends):
        raise UsageError(f"Each end of a line is latitude and longitude in degrees; got {ends}.")
    line = Line(*ends) if ends else None
    if line and not 0.1 < line.length_km < 15_000:
        raise UsageError("--from and --to must be between 0.1 and 15,000 km apart.")
    if half_width_km < 0 or (smoothing_km is not None and smoothing_km <= 0):
        raise UsageError("The half-width and the smoothing length must be positive, in km.")
    return Slice(line, half_width_km, smoothing_km)
