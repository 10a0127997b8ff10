"""Taking over the figures of an earlier report whose results have not changed."""

import hashlib
import json
import shutil
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive import queries
from rfdb.archive.bulk import fetch
from rfdb.report.contents import Contents, Picture
from rfdb.version import code_version

_LIST = "figures/drawn.json"
# The time of creation tells apart archives whose rows have the same ids.
_OF_THE_ARRAY = """
    SELECT (x, (SELECT * FROM core.stamps_of(ARRAY(
               SELECT id::integer FROM core.experiment other WHERE id = x.id OR EXISTS (
                   SELECT FROM core.standing_order WHERE experiment_id = x.id
                     AND parameters -> 'other_experiments' ? other.name)))))::text AS state
    FROM core.experiment x WHERE id = %(id)s"""
_OF_EACH_STATION = """
    SELECT s.id, (x, s,
        (SELECT sum(hashtextextended((r.result_id, j.finished_at, e)::text, 0))
         FROM core.current_result r JOIN core.job j ON j.id = r.job_id
         LEFT JOIN core.event e ON e.id = r.event_id
         WHERE (r.experiment_id, r.station_id) = (x.id, s.id)),
        (SELECT sum(hashtextextended((f.id, f.digest, f.replaced_by, e)::text, 0))
         FROM core.receiver_function f LEFT JOIN core.event e ON e.id = f.event_id
         WHERE (f.experiment_id, f.station_id) = (x.id, s.id) AND f.file_id IS NOT NULL),
        (SELECT sum(hashtextextended(v::text, 0)) FROM core.station_velocity v
         WHERE (experiment_id, station_id) = (x.id, s.id)),
        (SELECT sum(hashtextextended(v::text, 0)) FROM core.review v
         WHERE (experiment_id, station_id) = (x.id, s.id)))::text AS state
    FROM core.experiment x JOIN core.experiment_station m ON m.experiment_id = x.id
    JOIN core.station s ON s.id = m.station_id WHERE x.id = %(id)s"""


def keys_of(connection: sa.Connection, experiment: str, contents: Contents) -> dict[str, str]:
    """By path, a digest of all that a figure shows. An outside family's figures have none."""
    values = {"id": queries.experiment_id(connection, experiment)}
    ((of_array,),) = fetch(connection, _OF_THE_ARRAY, **values)
    of_station = dict(fetch(connection, _OF_EACH_STATION, **values))
    states = [(picture, of_array) for picture in (*contents.overview, *contents.images)]
    for page in contents.stations:
        states += [(picture, of_station.get(page.row.station_id)) for picture in page.pictures]
    outside = {
        figure.plot
        for family in _families.families()
        if family not in _families.built_in_families()
        for method in family.methods
        for figure in method.report
    }
    return {
        picture.path: hashlib.sha256(
            repr((code_version(), picture.command, picture.parameters, state)).encode()
        ).hexdigest()
        for picture, state in states
        if state and picture.what not in outside
    }


def take_over(
    pictures: list[Picture], keys: dict[str, str], earlier: Path, draft: Path
) -> list[Picture]:
    """Copy the figures that still hold, and return the others."""
    try:
        drawn = dict(json.loads((earlier / _LIST).read_text()))
    except (OSError, ValueError, TypeError):
        return pictures
    (draft / _LIST).parent.mkdir(exist_ok=True)
    left = []
    for picture in pictures:
        with suppress(OSError, KeyError, ValueError, TypeError):
            key, notes = drawn[picture.path]
            if key == keys[picture.path]:
                shutil.copyfile(earlier / picture.path, draft / picture.path)
                picture.notes = list(notes)
                continue
        left.append(picture)
    return left


def remember(pictures: list[Picture], keys: dict[str, str], draft: Path) -> None:
    drawn = {p.path: (keys[p.path], p.notes) for p in pictures if p.path in keys and not p.problem}
    (draft / _LIST).parent.mkdir(exist_ok=True)
    (draft / _LIST).write_text(json.dumps(drawn))
