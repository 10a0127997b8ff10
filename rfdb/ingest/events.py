"""Recording what files say of earthquakes."""

import re
from collections.abc import Sequence

import sqlalchemy as sa

from rfdb.archive.bulk import copy_rows, fetch, reserve_ids
from rfdb.archive.schema._claims import OriginClaim
from rfdb.formats.records import Origin
from rfdb.ingest._claims import HEADER, Reading, Touched, origin_columns, readings_of
from rfdb.ingest._event_matching import UNNAMED
from rfdb.ingest._event_rows import copy_preferred_values, derive_events
from rfdb.ingest._versions import move_up_if_correcting, succeed_events


def catalogue_of(public_id: str) -> str:
    """The part of a QuakeML event id that its catalogue's other ids share."""
    if "/" not in public_id:
        return UNNAMED
    folder, _, own = public_id.split("?")[0].rpartition("/")
    shared = re.sub(r"/[^/]*\d{4}.*", "", folder)
    # Letters before a number name an agency, unless they are just hexadecimal digits.
    agency = re.match(r"(?![a-f]+\d)[a-z]{2,}(?=\d)", own) if shared == folder else None
    return f"{shared}/{agency[0]}" if agency else shared


class EventCatalogue:
    """Each method stores claims, and derives the events that they bear on."""

    def __init__(
        self, connection: sa.Connection, experiment_id: int, keeps_corrections: bool = False
    ) -> None:
        self._keeps_corrections = keeps_corrections
        self._connection = connection
        self._experiment_id = experiment_id
        self.notes: list[str] = []

    def add_origins(self, file_id: int, is_new: bool, origins: list[Origin]) -> dict[str, int]:
        """The events' ids by their public ones. Only repeats of one entry become one event."""
        keys = self._add_catalogue(file_id, is_new, origins, [])
        return {public_id: own["event_id"] for public_id, own in keys.items()}

    def add_headers(self, origins: dict[int, Origin], revising: set[int]) -> dict[int, int]:
        """The id of the event of each SAC file, by the file's id.

        The files' ranks decide which of them overrule others, whatever `revising` holds.
        """
        keys = self._add_headers(list(origins.items()), Touched())
        return {file_id: keys[own.public_id]["event_id"] for file_id, own in origins.items()}

    def _add_catalogue(
        self,
        file_id: int,
        is_new: bool,
        origins: list[Origin],
        withdrawn_ids: list[str],
    ) -> dict[str, dict[str, int]]:
        """For each public id, the columns that tie a row of data to its event."""
        connection = self._connection
        reading = readings_of(connection, self._experiment_id, [file_id])[file_id]
        claim_ids = _store_origins(connection, reading, origins, withdrawn_ids)
        if not is_new:
            move_up_if_correcting(connection, reading)
        touched = Touched(claim_ids=set(claim_ids), withdrawn_ids=set(withdrawn_ids))
        succeed_events(connection, reading, self._keeps_corrections, touched)
        return self._derive(touched, claim_ids, file_id)

    def _add_headers(
        self, origins: Sequence[tuple[int, Origin]], touched: Touched
    ) -> dict[str, dict[str, int]]:
        """The same for pairs of a data file and an origin. Files that agree share one claim."""
        if not origins:
            return {}
        connection = self._connection
        readings = readings_of(connection, self._experiment_id, {pair[0] for pair in origins})
        first: dict[str, tuple[Reading, Origin]] = {}
        for file_id, origin in sorted(origins, key=lambda pair: readings[pair[0]].rank):
            first.setdefault(origin.public_id, (readings[file_id]._replace(source=HEADER), origin))
        known = fetch(
            connection,
            """WITH known AS (
                   SELECT c.id, c.public_id, c.rank, now.rank AS new_rank, now.file_id
                   FROM unnest(%(public_ids)s::text[], %(ranks)s::bigint[], %(files)s::bigint[])
                        AS now (public_id, rank, file_id)
                   JOIN core.origin_claim c USING (public_id)
                   WHERE (c.experiment_id, c.source, c.standing) = (%(id)s, 'header', 'own')
               ), earlier AS (
                   UPDATE core.origin_claim c SET rank = known.new_rank, file_id = known.file_id
                   FROM known WHERE c.id = known.id AND (c.rank <= known.new_rank) IS NOT true)
               SELECT id, public_id, (rank <= new_rank) IS true AS is_unchanged FROM known""",
            id=self._experiment_id,
            public_ids=list(first),
            ranks=[reading.rank for reading, _ in first.values()],
            files=[reading.file_id for reading, _ in first.values()],
        )
        known_ids = {row.public_id for row in known}
        new = [pair for public_id, pair in first.items() if public_id not in known_ids]
        new_ids = reserve_ids(connection, OriginClaim, len(new))
        rows = [
            reading._asdict()
            | {"id": claim_id, "public_id": origin.public_id, "catalogue": "SAC headers"}
            | origin_columns(origin)
            for claim_id, (reading, origin) in zip(new_ids, new, strict=True)
        ]
        copy_rows(connection, OriginClaim, rows)
        touched.claim_ids.update(new_ids, (row.id for row in known if not row.is_unchanged))
        return self._derive(touched, [row.id for row in known] + new_ids, None)

    def _derive(
        self, touched: Touched, claim_ids: list[int], file_id: int | None
    ) -> dict[str, dict[str, int]]:
        self.notes += derive_events(self._connection, touched, self._experiment_id, file_id).notes
        touched.event_ids, touched.claim_ids, touched.withdrawn_ids = set(), set(), set()
        query = """SELECT id, public_id, event_id FROM core.origin_claim
                   WHERE id = ANY(%(ids)s::bigint[]) ORDER BY id"""
        return {
            row.public_id: {"origin_claim_id": row.id, "event_id": row.event_id}
            for row in fetch(self._connection, query, ids=claim_ids)
        }


def _store_origins(
    connection: sa.Connection, reading: Reading, origins: list[Origin], withdrawn_ids: list[str]
) -> list[int]:
    """Returns the ids of the origins' claims."""

    def named(public_id: str) -> dict[str, object]:
        return reading._asdict() | {"public_id": public_id, "catalogue": catalogue_of(public_id)}

    claim_ids = reserve_ids(connection, OriginClaim, len(origins))
    rows = [
        {"id": claim_id, **named(origin.public_id), **origin_columns(origin)}
        for claim_id, origin in zip(claim_ids, origins, strict=True)
    ]
    copy_rows(connection, OriginClaim, rows)
    copy_rows(connection, OriginClaim, list(map(named, withdrawn_ids)))
    return claim_ids


def prefer_origins(connection: sa.Connection, event_ids: list[int]) -> None:
    """Give events the values of their latest QuakeML, or else header. Others fill the gaps."""
    copy_preferred_values(connection, event_ids)
