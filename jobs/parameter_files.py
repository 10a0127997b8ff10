"""Files that parameters name. An order keeps their contents, so that workers need no file."""

from pathlib import Path

from pydantic import ValidationInfo


def named_file(name: str, info: ValidationInfo) -> Path | None:
    """Beside the recipe or configuration that names it, or else in the current folder."""
    places = [folder / name for folder in (info.context or {}).get("folders", [])] + [Path(name)]
    return next((place for place in places if place.is_file()), None)
