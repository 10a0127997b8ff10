"""Reading again the metadata of an archive whose schema kept only the values that ruled.

Until then the stored rows stand in for the files' claims. Nothing that users see changes here:
a station or event is derived only when a change, or `--reread`, touches it.
"""

from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.store import FileStore, in_place_problem
from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import FileBytes
from rfdb.formats.records import Contents, NotImported
from rfdb.ingest._claims import readings_of, store_epochs
from rfdb.ingest._event_matching import MATCH_S, REVISION_S
from rfdb.ingest.events import _store_origins
from rfdb.ingest.options import Options
from rfdb.ingest.reading import Reader

_OF_THE_FILES = "own.file_id = ANY(%(files)s) AND own.standing = 'own'"
_STATEMENTS = (
    f"""UPDATE core.station_claim own SET station_id = (
            SELECT old.station_id FROM core.station_claim old
            WHERE (old.experiment_id, old.network, old.code, old.standing)
                = (own.experiment_id, own.network, own.code, 'inherited')
            ORDER BY tstzrange(old.start_time, old.end_time)
                         && tstzrange(own.start_time, own.end_time) DESC,
                     abs(old.latitude - own.latitude) + abs(old.longitude - own.longitude) LIMIT 1)
        WHERE {_OF_THE_FILES}""",
    """DELETE FROM core.station_claim old
       WHERE standing = 'inherited' AND file_id = ANY(%(files)s) AND EXISTS (
           SELECT FROM core.station_claim WHERE standing = 'own'
             AND (experiment_id, network, code) = (old.experiment_id, old.network, old.code)
           UNION ALL
           SELECT FROM core.station_header WHERE rank IS NOT NULL
             AND (experiment_id, network, code) = (old.experiment_id, old.network, old.code))""",
    # An origin that was not stored had overruled nothing.
    f"""UPDATE core.origin_claim own SET (event_id, rank) = (
            SELECT old.event_id, CASE WHEN old.file_id = own.file_id THEN own.rank ELSE 0 END
            FROM core.origin_claim old,
            LATERAL (SELECT abs(extract(epoch FROM old.origin_time - own.origin_time))) AS apart (s)
            WHERE (old.experiment_id, old.standing) = (own.experiment_id, 'inherited')
              AND old.origin_time BETWEEN own.origin_time - interval '{REVISION_S} s'
                                      AND own.origin_time + interval '{REVISION_S} s'
              AND (old.public_id = own.public_id OR apart.s <= {MATCH_S})
            ORDER BY old.public_id <> own.public_id, apart.s, old.file_id <> own.file_id LIMIT 1)
        WHERE {_OF_THE_FILES} AND own.source <> 'header' AND own.latitude IS NOT NULL""",
    f"""UPDATE core.origin_claim own SET rank = 0
        WHERE {_OF_THE_FILES} AND own.source <> 'header' AND rank IS NULL""",
    f"""UPDATE core.travel_time t SET origin_claim_id = own.id FROM core.origin_claim own
        WHERE {_OF_THE_FILES}
          AND (t.experiment_id, t.file_id, t.event_id)
            = (own.experiment_id, own.file_id, own.event_id)""",
    """DELETE FROM core.origin_claim old
       WHERE standing = 'inherited' AND file_id = ANY(%(files)s) AND EXISTS (
           SELECT FROM core.origin_claim WHERE standing = 'own' AND rank IS NOT NULL
             AND (experiment_id, event_id) = (old.experiment_id, old.event_id))""",
)


def read_inherited(connection: sa.Connection, store: FileStore) -> None:
    rows = fetch(
        connection,
        """WITH link AS (UPDATE core.experiment_file SET is_inherited = false WHERE is_inherited
                         RETURNING experiment_id, file_id)
           SELECT f.*, array_agg(experiment_id) AS experiment_ids
           FROM link JOIN core.file f ON f.id = file_id GROUP BY f.id ORDER BY f.id""",
    )
    file_ids = []
    for row in rows:
        source = Path(row.source_path)
        if row.in_place and in_place_problem(source, row.size_bytes, row.modified_ns, row.sha256):
            continue
        path = source if row.in_place else store.path(row.sha256)
        if (contents := _read(path, source)) is None:
            continue
        file_ids.append(row.id)
        for experiment_id in row.experiment_ids:
            reading = readings_of(connection, experiment_id, [row.id])[row.id]
            store_epochs(connection, reading, contents.stations)
            _store_origins(connection, reading, contents.origins, contents._withdrawn_ids)
    if file_ids:
        fetch(connection, "ANALYZE core.station_claim, core.origin_claim")
        for statement in _STATEMENTS:
            fetch(connection, statement, files=file_ids)


def _read(path: Path, source: Path) -> Contents | None:
    """None for a file that is lost or damaged, whose stored rows go on standing in for it."""
    with suppress(OSError, ValueError, BadFileError, NotImported):
        return Reader(Options()).read(source, FileBytes(path.open("rb"), path.stat().st_size), None)
    return None
