"""Notes on the parts of a file, gathered so that one fault of many parts is one note."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from obspy.core.util.deprecation_helpers import ObsPyDeprecationWarning

_MAX_NAMES = 4
# ObsPy says these of most files of some formats, about parts that are not stored.
_OF_UNUSED_PARTS = re.compile(
    r"Lines of type . have not|indicator \w+ has not been mapped|data ellipse|Old or New"
    r"|Clock drift|sampling-rate of 0|Sensor is missing \w+ information"
)


class Notes:
    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, name: str, remark: str) -> None:
        self._names[remark][name] = None

    def lines(self) -> list[str]:
        lines = []
        for remark, names in self._names.items():
            named = ", ".join(list(names)[:_MAX_NAMES])
            if len(names) > _MAX_NAMES:
                named += f" and {len(names) - _MAX_NAMES} more"
            lines.append(f"{named}: {remark}")
        return lines


@contextmanager
def warnings_into(notes: list[str]) -> Iterator[None]:
    """ObsPy only warns when it drops or assumes something."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        message = " ".join(str(warning.message).split()).rstrip(".").removeprefix("Epoch : ")[:300]
        if isinstance(warning.message, ObsPyDeprecationWarning) or _OF_UNUSED_PARTS.search(message):
            continue
        if isinstance(warning.message, UserWarning) and message not in notes:
            notes.append(message)


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
