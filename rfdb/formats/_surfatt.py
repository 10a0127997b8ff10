"""SurfATT's table of surface-wave travel times between pairs of stations."""

from dataclasses import replace

from rfdb.earth.sphere import separation_km
from rfdb.errors import BadFileError
from rfdb.formats._wave_names import measure_of_file
from rfdb.formats.dispersion import _add_path
from rfdb.formats.records import Contents
from rfdb.formats.text import HEADER_LINES, Row, _streamed_rows, header_names

_COLUMNS = ("tt", "stla", "stlo", "evla", "evlo", "period")
_OUR_NAMES = {
    "evla": "lat1",
    "evlo": "lon1",
    "evtname": "station1",
    "stla": "lat2",
    "stlo": "lon2",
    "staname": "station2",
}
# Distances on a sphere and on the ellipsoid differ by less than this.
_SAME_VELOCITY = 0.01


def is_surfatt(head: str) -> bool:
    lines = (line for line in head.split("\n")[:HEADER_LINES] if "evla" in line.lower())
    return any(set(_COLUMNS) <= set(n) for line in lines for n in header_names(line).values())


def read_surfatt(data: bytes, name: str) -> Contents:
    """Only the file's name tells the wave, as in src_rec_file_rl_ph.csv."""
    contents, n_unweighted, n_differing = Contents._for_file("paths", len(data)), 0, 0
    measure = measure_of_file(name, "", contents.notes)
    for row in _streamed_rows(data, _COLUMNS, {})[1]:
        if row.number("weight") == 0 or (row.lacks("tt") and row.lacks("vel")):
            n_unweighted += 1
            continue
        velocity_km_s = None if row.lacks("vel") else row.required("vel")
        if timed_km_s := _timed_velocity_km_s(row):
            if velocity_km_s and abs(velocity_km_s / timed_km_s - 1) > _SAME_VELOCITY:
                n_differing += 1
                velocity_km_s = None
            velocity_km_s = velocity_km_s or timed_km_s
        if velocity_km_s is None:
            contents.notes.append(f"{row.place}: left out, since it has no time or no length")
            continue
        cells = {ours: row.cells.get(theirs, "") for theirs, ours in _OUR_NAMES.items()}
        _add_path(
            contents, replace(row, cells=cells), row.required("period"), velocity_km_s, measure
        )
    if not contents._all_paths:
        raise BadFileError("no row has a time, a weight and two different ends; fill them in")
    if n_unweighted:
        contents.notes.append(f"left out {n_unweighted} rows of weight 0 or with no time")
    if n_differing:
        contents.notes.append(f"in {n_differing} rows vel is not distance over tt, and tt is used")
    return contents


def _timed_velocity_km_s(row: Row) -> float | None:
    if row.lacks("tt") or row.required("tt") <= 0:
        return None
    ends = row.position("evla", "evlo").point, row.position("stla", "stlo").point
    distance_km = separation_km(*ends)
    # The table's own distance is kept, unless it is in another unit.
    if not row.lacks("dist") and abs(row.required("dist") - distance_km) < 0.05 * distance_km:
        distance_km = row.required("dist")
    return distance_km / row.required("tt")
