"""Files that parameters name. An order keeps their contents, so that workers need no file."""

from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from rfdb.earth.models import Layers, ReferenceModel, VelocityProfile, reference_profile
from rfdb.formats.layers import read_layers
from rfdb.parameters import OneOrMore


def named_file(name: str, info: ValidationInfo) -> Path | None:
    """Find a file beside the recipe or configuration that names it, or in the current folder."""
    places = [folder / name for folder in (info.context or {}).get("folders", [])] + [Path(name)]
    return next((place for place in places if place.is_file()), None)


def _inline_model_file(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str) or value in get_args(ReferenceModel):
        return value
    if (path := named_file(value, info)) is None:
        raise ValueError(
            f"must be {' or '.join(get_args(ReferenceModel))}, or a CSV file of layers"
        )
    layers = read_layers(path)
    return np.column_stack([layers.thickness_km, layers.vp_km_s, layers.vs_km_s]).tolist()


def _check_layers(value: Any) -> Any:
    if not isinstance(value, str):
        thickness_km, vp_km_s, vs_km_s = np.transpose(value)
        Layers(thickness_km, vp_km_s, vs_km_s, np.ones(len(value)))
    return value


VelocityModel = Annotated[
    ReferenceModel | OneOrMore[tuple[float, float, float]],
    BeforeValidator(_inline_model_file),
    AfterValidator(_check_layers),
]


def profile_of(model: VelocityModel) -> VelocityProfile:
    if isinstance(model, str):
        return reference_profile(model)
    return VelocityProfile.of_layers(*np.transpose(model))
