"""The SAC files of a FuncLab project, whose headers depart from SAC's conventions."""

from dataclasses import replace
from pathlib import PurePath

from rfdb.formats.sac import Sac

RECORD_SUFFIXES = (".z", ".r", ".t")
_HIGHEST_STATION_KM = 9.0


def with_usual_header(sac: Sac, file_name: str) -> Sac:
    """Its elevation is in km, and only a record's file name tells its channel and direction."""
    numbers, texts = dict(sac.numbers), dict(sac.texts)
    if abs(numbers.get("stel", _HIGHEST_STATION_KM)) < _HIGHEST_STATION_KM:
        numbers["stel"] = round(1000 * numbers["stel"], 3)
    suffix = PurePath(file_name).suffix.lower()
    if suffix in RECORD_SUFFIXES and "kcmpnm" not in texts:
        texts["kcmpnm"] = f"BH{suffix[1].upper()}"
        # They are zero in every file.
        numbers.pop("cmpaz", None)
        numbers.pop("cmpinc", None)
    return replace(sac, numbers=numbers, texts=texts)
