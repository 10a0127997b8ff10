"""A table of surface-wave times between stations, with a column for each period of its header.

# Love
# Periods: 5.0 10.0
# lat1 lon1 lat2 lon2 ttime ttime
47.635 13.027 47.700 16.296 73.6 nan
"""

import re

from rfdb.errors import BadFileError
from rfdb.formats._wave_names import measure_of_file
from rfdb.formats.dispersion import END_COLUMNS, _checked, _same_or_opposite
from rfdb.formats.records import Contents, PathPoint
from rfdb.formats.text import HEADER_LINES, _first_lines, numbered_lines, row_of

_PERIODS = re.compile(r"(?im)^\s*#\s*periods?\s*(?:[(\[]s[)\]])?\s*:(.*\d.*)$")
_COLUMNS = re.compile(r"(?im)^\s*#\s*lat1\s+lon1\s+lat2\s+lon2\s+(t?time.*)$")
_FASTEST_KM_S = 10.0


def is_path_times(head: str) -> bool:
    return bool(_PERIODS.search(head) and _COLUMNS.search(head))


def read_path_times(data: bytes, name: str) -> Contents:
    """A last column `std` is the error of each of a row's times."""
    from pyproj import Geod  # slow to import

    ellipsoid = Geod(ellps="WGS84")
    head = "\n".join(_first_lines(data, "it"))
    listed, columns = _PERIODS.search(head), _COLUMNS.search(head)
    if not (listed and columns):
        raise BadFileError(f"its header must come within {HEADER_LINES} lines; shorten it")
    words = listed[1].split()
    names = [f"the time at {word} s" for word in words]
    if len(set(names)) < len(names):
        raise BadFileError("its header lists a period twice; keep one")
    periods_s = list(map(row_of("its list of periods", words, words).required, words))
    all_names = [*END_COLUMNS, *names, *["std"] * (columns[1].lower().split()[-1] == "std")]
    contents, n_unmeasured = Contents._for_file("paths", len(data)), 0
    title = " ".join(line for line in head.split("\n") if line.lstrip().startswith("#"))
    measure = measure_of_file(name, title, contents.notes)
    for place, line in numbered_lines(data):
        cells = line.partition("#")[0].split()
        if not cells:
            continue
        if len(cells) != len(all_names):
            raise BadFileError(
                f"{place} has {len(cells)} values, and its header asks for {len(all_names)}; "
                "write nan where a time was not measured"
            )
        row = row_of(place, all_names, cells)
        first, second = row.position("lat1", "lon1"), row.position("lat2", "lon2")
        if _same_or_opposite(first, second):
            contents.notes.append(f"{place}: left out, since its ends define no great circle")
            continue
        length_km = ellipsoid.inv(*first.point[::-1], *second.point[::-1])[2] / 1000
        std_s = 0.0 if row.lacks("std") else row.required("std")
        for period_s, column in zip(periods_s, names, strict=True):
            if row.lacks(column):
                continue
            if (time_s := row.required(column)) <= 0:
                n_unmeasured += 1
                continue
            velocity_km_s = length_km / time_s
            if velocity_km_s > _FASTEST_KM_S:
                raise BadFileError(
                    f"{place}: {time_s:g} s is no time over {length_km:.0f} km; is it a velocity?"
                )
            std_km_s = _checked(place, period_s, velocity_km_s, velocity_km_s * std_s / time_s)
            contents._paths_of(measure).append(
                PathPoint(first, second, None, None, period_s, velocity_km_s, std_km_s)
            )
    if n_unmeasured:
        contents.notes.append(f"left out {n_unmeasured} times that are not positive")
    if not contents._all_paths:
        raise BadFileError("no row has both a time and two different ends; fill them in")
    return contents
