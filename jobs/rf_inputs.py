"""What the kinds that start from P receiver functions share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
import sqlalchemy as sa
from pydantic import AfterValidator, BeforeValidator, ValidationInfo

from rfdb.archive.bulk import fetch
from rfdb.archive.receiver_functions import USABLE_PRFS, trace_of
from rfdb.archive.store import FileStore
from rfdb.earth.models import Layers, ReferenceModel, VelocityProfile, reference_profile
from rfdb.errors import Rejected
from rfdb.formats.layers import read_layers
from rfdb.parameters import OneOrMore, Parameters
from rfdb.queue.kinds import Kind, Loaded, Scope, Unit
from rfdb.receiver.moveout import without_moveout
from rfdb.receiver.traces import ReceiverFunction


class UsesPrfs(Parameters):
    prf_label: str | None = None
    """The prf order to use. Default: the one with this order's label, or else `default`."""


P = TypeVar("P", bound=UsesPrfs)


def usable_sql(components: Sequence[str]) -> str:
    return f"{USABLE_PRFS} AND component = ANY('{{{','.join(components)}}}')"


def station_inputs_sql(components: Sequence[str]) -> str:
    """A unit for each station, which depends on its usable receiver functions."""
    return f"""
        SELECT wanted.id AS station_id, NULL AS event_id,
               concat_ws('|', count(f.digest), sum(f.digest)) AS inputs
        FROM unnest(%(station_ids)s::bigint[]) AS wanted (id)
        LEFT JOIN ({usable_sql(components)}) f ON f.station_id = wanted.id
        GROUP BY wanted.id
    """


def read_prfs(connection: sa.Connection, scope: Scope[Any], components: Sequence[str]) -> list[Any]:
    """Their rows with their stations' positions, sorted by content and not by when they came."""
    return fetch(
        connection,
        f"""SELECT f.*, s.network, s.code, s.latitude, s.longitude, s.elevation_m
            FROM core.receiver_function f JOIN core.station s ON s.id = f.station_id
            WHERE f.id = ANY(ARRAY(SELECT id FROM ({usable_sql(components)}) usable))
            ORDER BY s.network, s.code, f.digest""",
        **scope.values,
    )


def as_recorded(row: Any) -> ReceiverFunction:
    # Only rf's files say that they have moveout, and iasp91 is its model for that.
    return without_moveout(trace_of(row), reference_profile("iasp91"))


def moveout_warnings(rows: Sequence[Any]) -> list[str]:
    n_moved = sum(row.moveout_slowness_s_km is not None for row in rows)
    return [f"the moveout of {n_moved} imports was undone, assuming iasp91"] if n_moved else []


class FromPrfs(Kind[P, list[Any]]):
    """A kind whose only inputs are rows of receiver functions."""

    needs = ("prf",)
    components: tuple[str, ...] = ("R", "Q")

    def plan(self, scope: Scope[P]) -> str:
        return station_inputs_sql(self.components)

    def load(
        self, connection: sa.Connection, store: FileStore, scope: Scope[P], units: list[Unit]
    ) -> list[Loaded[list[Any]]]:
        if not (rows := read_prfs(connection, scope, self.components)):
            return [Loaded(Rejected("no input", "there is no accepted receiver function"))]
        return [Loaded(rows, {"receiver_function": [row.id for row in rows]})]


def _inline_model_file(value: Any, info: ValidationInfo) -> Any:
    """The order keeps the layers themselves: workers need no file, and an edit is noticed."""
    if not isinstance(value, str) or value in get_args(ReferenceModel):
        return value
    places = [folder / value for folder in (info.context or {}).get("folders", [])] + [Path(value)]
    if (path := next((place for place in places if place.is_file()), None)) is None:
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
