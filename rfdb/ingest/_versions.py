"""What a new version of a file of metadata takes over from the earlier ones at its path."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.ingest._claims import (
    WITH_CODES,
    Codes,
    OriginClaim,
    Reading,
    StationClaim,
    Touched,
    apart_km,
    code_lists,
    delete_origin_claims,
    new_ranks,
    read_origin_claims,
    read_station_claims,
)
from rfdb.ingest._event_matching import MATCH_S, REVISION_S, is_equal, is_revision, time_s

_OF_THE_FILE = "(experiment_id, file_id) = (%(experiment_id)s, %(file_id)s)"
# A file that was indexed in place and then overwritten has claims, but is no longer held.
_OF_EARLIER_VERSIONS = """
    experiment_id = %(experiment_id)s AND file_id <> %(file_id)s AND source <> 'header'
    AND standing <> 'adopted' AND file_id = ANY(ARRAY(
        SELECT other.file_id FROM core.experiment_file own
        JOIN core.experiment_file other USING (experiment_id, source_path)
        WHERE (experiment_id, own.file_id) = (%(experiment_id)s, %(file_id)s)
        UNION SELECT f.id FROM core.experiment_file own JOIN core.file f USING (source_path)
        WHERE (experiment_id, own.file_id) = (%(experiment_id)s, %(file_id)s) AND f.in_place))"""
_SAME_POINT_KM = 0.01
# A catalogue that was written in local time keeps its epicentres.
_TIME_ZONE_S = 86400


def succeed_stations(
    connection: sa.Connection, reading: Reading, is_download: bool, touched: Touched
) -> None:
    """Call this after the file's own claims have been stored."""
    values = reading._asdict()
    earlier = read_station_claims(connection, _OF_EARLIER_VERSIONS, **values)
    if not (earlier or is_download):
        return
    new = read_station_claims(connection, _OF_THE_FILE, **values)
    if is_download:
        _keep_ranks_of_stations(connection, new)
        # Two requests for one station may differ in their channels and times.
        replaced = [old for old in earlier if any(_covers(claim, old) for claim in new)]
    else:
        replaced = [old for own in _by_file(earlier) if _share_a_station(own, new) for old in own]
    touched.codes.update(old.codes for old in replaced)
    delete = "DELETE FROM core.station_claim WHERE id = ANY(%(ids)s)"
    fetch(connection, delete, ids=[old.id for old in replaced])


def _by_file(claims: Sequence[StationClaim]) -> list[list[StationClaim]]:
    found = defaultdict(list)
    for claim in claims:
        found[claim.experiment_id, claim.file_id].append(claim)
    return list(found.values())


def _covers(new: StationClaim, old: StationClaim) -> bool:
    return (new.codes, new.span_s[0]) == (old.codes, old.span_s[0]) and all(
        any(own.start_s == epoch.start_s for own in new.channels.get(key, ()))
        for key, epochs in old.channels.items()
        for epoch in epochs
    )


def _share_a_station(earlier: list[StationClaim], new: list[StationClaim]) -> bool:
    """If they share none, the path has only been used again for other metadata."""
    known: dict[object, list[StationClaim]] = defaultdict(list)
    for claim in new:
        for key in _names_and_place(claim):
            known[key].append(claim)
    return any(
        not (old.channels and claim.channels) or old.channels.keys() & claim.channels.keys()
        for old in earlier
        for key in _names_and_place(old)
        for claim in known[key]
    )


def _names_and_place(claim: StationClaim) -> list[object]:
    return [claim.codes, *([claim.position.point] if claim.position else [])]


def _keep_ranks_of_stations(connection: sa.Connection, new: list[StationClaim]) -> None:
    """A service that says again what a file in force has said overrules no later correction."""
    by_codes: dict[Codes, list[StationClaim]] = defaultdict(list)
    for claim in new:
        by_codes[claim.codes].append(claim)
    ranks: dict[int, int] = {}
    new_ids = {claim.id for claim in new}
    for codes, own in by_codes.items():
        known = read_station_claims(connection, WITH_CODES, **code_lists([codes]))
        same = [
            claims[0].rank
            for claims in _by_file([claim for claim in known if claim.id not in new_ids])
            if [claim.content for claim in claims] == [claim.content for claim in own]
        ]
        if same:
            ranks |= {claim.id: max(same) for claim in own}
    _set_ranks(connection, "station_claim", ranks)


def _set_ranks(connection: sa.Connection, table: str, ranks: dict[int, int]) -> None:
    update = f"""UPDATE core.{table} own SET rank = now.rank
                 FROM unnest(%(ids)s::bigint[], %(ranks)s::bigint[]) AS now (id, rank)
                 WHERE own.id = now.id"""
    fetch(connection, update, ids=list(ranks), ranks=list(ranks.values()))


def succeed_events(
    connection: sa.Connection, reading: Reading, is_download: bool, touched: Touched
) -> None:
    """Call this after the file's own claims have been stored."""
    values = reading._asdict()
    if is_download:
        _keep_ranks_of_origins(connection, reading)
        # It is the whole answer to the same question.
        delete_origin_claims(connection, touched, _OF_EARLIER_VERSIONS, **values)
        return
    earlier, _ = read_origin_claims(connection, _OF_EARLIER_VERSIONS, **values)
    new, withdrawals = (
        read_origin_claims(connection, _OF_THE_FILE, **values) if earlier else ([], [])
    )
    by_file = defaultdict(list)
    for claim in earlier:
        by_file[claim.file_id].append(claim)
    withdrawn = {own.public_id for own in withdrawals}
    replaced = [old.id for own in by_file.values() for old in _replaced(own, new, withdrawn)]
    is_withdrawal = f"latitude IS NULL AND {_OF_EARLIER_VERSIONS}"
    # Joined by OR, these would compare every claim with every id.
    delete_origin_claims(connection, touched, "id = ANY(%(ids)s::bigint[])", ids=replaced)
    delete_origin_claims(connection, touched, is_withdrawal, **values)


def _replaced(
    earlier: list[OriginClaim], new: list[OriginClaim], withdrawn: set[str]
) -> list[OriginClaim]:
    """All of an earlier version, unless the new one is another catalogue or has moved on."""
    earlier, new = sorted(earlier, key=time_s), sorted(new, key=time_s)
    if not any(old.origin.public_id in withdrawn or _has_twin(old, new) for old in earlier):
        return []
    if new and time_s(new[-1]) > time_s(earlier[-1]) and not _has_twin(new[-1], earlier):
        # Like a list of the last 30 days, it says nothing of the time before its first event.
        return [old for old in earlier if time_s(old) >= time_s(new[0]) or _has_twin(old, new)]
    return earlier


def _has_twin(claim: OriginClaim, in_order: list[OriginClaim]) -> bool:
    index = bisect_left(in_order, time_s(claim) - _TIME_ZONE_S, key=time_s)
    while index < len(in_order) and time_s(in_order[index]) <= time_s(claim) + _TIME_ZONE_S:
        other, index = in_order[index], index + 1
        apart_s = abs(time_s(claim) - time_s(other))
        if apart_s < 1 or (apart_s <= REVISION_S and is_revision(claim.origin, other.origin)):
            return True
        epicentres = claim.origin.epicentre, other.origin.epicentre
        if abs(epicentres[0].latitude - epicentres[1].latitude) < 0.001 and (
            apart_km(*epicentres) < _SAME_POINT_KM
        ):
            return True
    return False


def _keep_ranks_of_origins(connection: sa.Connection, reading: Reading) -> None:
    where = f"""source <> 'header' AND origin_time = ANY(ARRAY(
                    SELECT origin_time FROM core.origin_claim WHERE {_OF_THE_FILE}))"""
    new, known = [], defaultdict(list)
    for claim in read_origin_claims(connection, where, **reading._asdict())[0]:
        if (claim.experiment_id, claim.file_id) == reading[:2]:
            new.append(claim)
        else:
            known[claim.origin.time_s].append(claim)
    ranks = {}
    for claim in new:
        same = [
            old.rank for old in known[claim.origin.time_s] if is_equal(old.origin, claim.origin)
        ]
        if same:
            ranks[claim.id] = max(same)
    _set_ranks(connection, "origin_claim", ranks)


def move_up_if_correcting(connection: sa.Connection, reading: Reading) -> None:
    """A file from another experiment keeps its rank, unless it corrects a later one of this."""
    (row,) = fetch(
        connection,
        f"""SELECT EXISTS (
               SELECT FROM core.station_claim own
               JOIN core.station_claim later USING (experiment_id, source, network, code)
               WHERE (experiment_id, own.file_id) = (%(experiment_id)s, %(file_id)s)
                 AND later.rank > own.rank
               UNION ALL
               SELECT FROM core.origin_claim own JOIN core.origin_claim later
                   USING (experiment_id, source)
               WHERE (experiment_id, own.file_id) = (%(experiment_id)s, %(file_id)s)
                 AND later.rank > own.rank
                 AND later.origin_time BETWEEN own.origin_time - interval '{MATCH_S} s'
                                           AND own.origin_time + interval '{MATCH_S} s'
           ) AS corrects""",
        **reading._asdict(),
    )
    if row.corrects:
        (rank,) = new_ranks(connection, 1)
        for table in ("experiment_file", "station_claim", "origin_claim"):
            update = f"UPDATE core.{table} SET rank = %(rank)s WHERE {_OF_THE_FILE}"
            fetch(connection, update, **reading._replace(rank=rank)._asdict())
