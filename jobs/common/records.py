"""Records: the three channels that a station recorded of an event, with their metadata."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import TypeVar

import sqlalchemy as sa

from rfdb.archive._columns import point_of
from rfdb.archive._rows import (
    ChannelEpochRow,
    StationEpochRow,
    StoredEvent,
    StoredReview,
    StoredStation,
)
from rfdb.archive.bulk import span_s, to_datetime, to_seconds
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.archive.waveforms import FILE_COLUMNS, check_file, stored_segment
from rfdb.earth.sphere import separation_km
from rfdb.errors import Rejected
from rfdb.formats.records import SAME_SITE_KM, ChannelId, digest_of
from rfdb.formats.waveforms import StoredSegment, best_run, read_run
from rfdb.numerics import Floats
from rfdb.receiver.preprocessing import Component
from rfdb.receiver.traces import Trace

from ._rows import EventWithFile, WaveformWithHeader
from .record_plans import LATEST_ONSET_S

# Events this close in time may be one earthquake, with different origins in two sets of headers.
_TWIN_EVENTS_S = 60
_LONGEST_CUT_RECORD_S = 1800
_WAVEFORMS_NEAR_EVENTS = f"""
    SELECT w.*, {FILE_COLUMNS},
           e.origin_time AS header_origin_time, h.latitude, h.longitude
    FROM core.waveform w
    JOIN core.file f ON f.id = w.file_id
    LEFT JOIN core.event e ON e.id = w.event_id
    LEFT JOIN core.station_header h
      ON (h.file_id, h.experiment_id, h.station_id) = (w.file_id, w.experiment_id, %(id)s)
    WHERE (w.experiment_id, w.network, w.station) = (%(experiment)s, %(net)s, %(code)s)
      AND w.replaced_by IS NULL
      AND (w.event_id = ANY(%(events)s)
           OR (w.start_time <= %(last)s AND w.end_time >= %(first)s))
    ORDER BY w.start_time, w.id DESC
"""

_Epoch = TypeVar("_Epoch", StationEpochRow, ChannelEpochRow, StoredReview)


@dataclass(frozen=True)
class Channel:
    run: list[StoredSegment]
    waveform_ids: list[int]
    azimuth_deg: float
    dip_deg: float
    sensitivity: float | None
    assumed: bool
    """Whether the azimuth is assumed from the last letter of the channel code."""
    response: Floats | None
    derivative: int | None
    file_ids: list[int]
    """The files that its samples and its metadata come from."""
    samples_key: list[int]
    """Digests that change whenever the samples that are used change."""
    epoch: ChannelEpochRow | None = None
    """Its metadata at this time, if StationXML has any."""
    scale: float | None = None
    """The factor in its SAC header, which writers use in different ways."""
    location_mismatch: str | None = None
    """Words that say so, if StationXML describes it only under another location code."""

    @property
    def id(self) -> ChannelId:
        return self.run[0].segment.id

    @property
    def described_azimuth_deg(self) -> float | None:
        return None if self.assumed or math.isnan(self.azimuth_deg) else self.azimuth_deg

    def read(self, onset_s: float, window_s: tuple[float, float], gain: float) -> Component:
        trace = read_run(self.run, onset_s + window_s[0], onset_s + window_s[1])
        samples = trace.samples if gain == 1 else trace.samples / gain
        trace = Trace(trace.start_s - onset_s, trace.dt_s, samples)
        return Component(self.id.channel, trace, self.azimuth_deg, self.dip_deg)

    def exact_inputs(self) -> str:
        facts = (self.samples_key, self.azimuth_deg, self.dip_deg, self.sensitivity, self.assumed)
        shape = None if self.response is None else digest_of(self.response)
        sensor = self.epoch and (self.epoch.derivative, self.epoch.elevation_m, self.epoch.depth_m)
        return repr((facts, shape, self.derivative, sensor, self.scale, self.location_mismatch))


def read_events(connection: sa.Connection, event_ids: Sequence[int | None]) -> list[EventWithFile]:
    query = """SELECT e.*, (SELECT file_id FROM core.origin WHERE event_id = e.id
                            ORDER BY from_header, id DESC LIMIT 1)
               FROM core.event e WHERE id = ANY(%(ids)s)"""
    return fetch_as(EventWithFile, connection, query, ids=list(event_ids))


def sources_of(channels: Sequence[Channel], event: EventWithFile) -> dict[str, list[int]]:
    """Return the ids of the waveforms and files that a result depends on.

    Files are listed because a waveform's row is deleted when its file grows or is forgotten.
    """
    file_ids = {event.file_id, *(i for channel in channels for i in channel.file_ids)}
    waveform_ids = [i for channel in channels for i in channel.waveform_ids]
    return {"waveform": waveform_ids, "file": sorted(i for i in file_ids if i)}


class StationData:
    """One station's waveforms and metadata around some events, read in a few queries."""

    def __init__(
        self,
        connection: sa.Connection,
        store: FileStore,
        experiment_id: int,
        station_id: int,
        events: Sequence[StoredEvent],
        window_s: tuple[float, float],
    ) -> None:
        self._store = store
        keys = {"id": station_id}
        query = "SELECT * FROM core.station WHERE id = %(id)s"
        (self.station,) = fetch_as(StoredStation, connection, query, **keys)
        epochs = "SELECT * FROM core.{} WHERE station_id = %(id)s"
        self._places = fetch_as(StationEpochRow, connection, epochs.format("station_epoch"), **keys)
        self._orientations = defaultdict(list)
        for epoch in fetch_as(ChannelEpochRow, connection, epochs.format("channel_epoch"), **keys):
            self._orientations[epoch.location, epoch.channel].append(epoch)

        self._spans = fetch_as(
            StoredReview,
            connection,
            """SELECT * FROM core.review WHERE (station_id, subject) = (%(id)s, 'span')
               AND experiment_id = %(experiment)s AND withdrawn_at IS NULL ORDER BY id DESC""",
            experiment=experiment_id,
            **keys,
        )

        times_s = [event.origin_time.timestamp() for event in events if event.origin_time]
        self._waveforms = fetch_as(
            WaveformWithHeader,
            connection,
            _WAVEFORMS_NEAR_EVENTS,
            experiment=experiment_id,
            net=self.station.network,
            code=self.station.code,
            events=[event.id for event in events],
            first=to_datetime(min(times_s, default=0) + window_s[0]),
            last=to_datetime(max(times_s, default=0) + LATEST_ONSET_S + window_s[1]),
            **keys,
        )
        self._picked: dict[int | None, list[WaveformWithHeader]] = defaultdict(list)
        for row in self._waveforms:
            if row.p_pick_time:
                self._picked[row.event_id].append(row)
        self._starts_s = [row.start_time.timestamp() for row in self._waveforms]
        lengths_s = ((row.end_time - row.start_time).total_seconds() for row in self._waveforms)
        self._longest_s = max(lengths_s, default=0.0)

    def is_another_deployment(self, time_s: float) -> bool:
        """Whether StationXML describes the station, but not at this time."""
        return bool(self._places) and _in_force(self._places, time_s) is None

    def check_review(self, start_s: float, end_s: float) -> None:
        """Raise `Rejected` if a review rejects any part of this time span."""
        edges_s = [s for row in self._spans for s in span_s(row.start_time, row.end_time)]
        for time_s in [start_s] + [edge_s for edge_s in edges_s if start_s < edge_s < end_s]:
            if (verdict := _in_force(self._spans, time_s)) and not verdict.accepted:
                note = f": {verdict.note}" if verdict.note else ""
                raise Rejected("review", f"this time is rejected in review {verdict.id}{note}")

    def picked_onset_s(self, event_id: int) -> float | None:
        """Return the P pick in the headers of the event's files, preferring the vertical's."""
        rows = self._picked.get(event_id)
        row = rows and min(rows, key=lambda row: not row.channel.endswith("Z"))
        return to_seconds(row.p_pick_time) if row else None

    def sensors(
        self,
        event: StoredEvent,
        window_s: tuple[float, float],
        channels: Sequence[str],
        locations: Sequence[str],
    ) -> list[dict[str, list[WaveformWithHeader]]]:
        """The waveforms in an absolute window, by sensor (preferred first) and by channel."""
        first = bisect_left(self._starts_s, window_s[0] - self._longest_s)
        nearby = [
            row
            for row in self._waveforms[first : bisect_right(self._starts_s, window_s[1])]
            if row.end_time.timestamp() >= window_s[0] and not _belongs_to_twin(row, event)
        ]
        if not nearby:
            raise Rejected("no data", "no waveform lies around the onset")
        sensors: dict[tuple[int | str | None, ...], dict[str, list[WaveformWithHeader]]] = (
            defaultdict(lambda: defaultdict(list))
        )
        for row in sorted(nearby, key=lambda row: row.event_id != event.id):
            rank = _preference(row.channel, channels), _preference(row.location, locations)
            if None not in rank:
                sensors[*rank, row.location, row.channel[:-1]][row.channel].append(row)
        if not sensors:
            present = ", ".join(sorted({f"{row.location}.{row.channel}" for row in nearby}))
            raise Rejected("channels", f"none of {present} is selected", "channels")
        return [sensors[key] for key in sorted(sensors)]

    def channel(
        self,
        rows: list[WaveformWithHeader],
        onset_s: float,
        wanted_s: tuple[float, float],
        assume_azimuth: bool,
        *,
        needs_azimuth: bool = True,
        read_s: tuple[float, float] | None = None,
        back_azimuth_deg: float | None = None,
    ) -> Channel:
        """Return the best gap-free run of one channel, with its orientation at the onset.

        An unknown azimuth is NaN if it is not needed. `read_s` is the span that will be read, if
        that is longer than `wanted_s`. With a back-azimuth, R and T can be assumed like N and E.
        """
        segments = [stored_segment(self._store, row) for row in rows]
        run = best_run(segments, onset_s, wanted_s, read_s)
        used = [rows[segments.index(stored)] for stored in run]
        header = used[0]
        self._check_position(header, onset_s)
        epoch = _in_force(self._orientations[header.location, header.channel], onset_s)

        letter = header.channel[-1:].upper()
        azimuth_deg, dip_deg = header.azimuth_deg, header.dip_deg
        if epoch and epoch.azimuth_deg is not None:
            azimuth_deg = epoch.azimuth_deg
        if epoch and epoch.dip_deg is not None:
            dip_deg = epoch.dip_deg
        if dip_deg is None:
            dip_deg = -90.0 if letter == "Z" else 0.0 if letter in "NE12RT" else None
        if dip_deg is not None and abs(dip_deg) == 90:
            azimuth_deg = 0.0
        nominal_deg = {"N": 0.0, "E": 90.0}
        if back_azimuth_deg is not None:
            nominal_deg |= {
                "R": (back_azimuth_deg + 180) % 360,
                "T": (back_azimuth_deg + 270) % 360,
            }
        assumed = azimuth_deg is None and assume_azimuth and letter in nominal_deg
        if assumed:
            azimuth_deg = nominal_deg[letter]
        if azimuth_deg is None and not needs_azimuth:
            azimuth_deg = math.nan
        mismatch = None if epoch else self._location_mismatch(header)
        if azimuth_deg is None or dip_deg is None:
            step = mismatch or "ingest StationXML that does, or set use_orient"
            raise Rejected(
                "orientation",
                f"no StationXML or SAC header orients {header.channel} at this time; {step}",
                "assume_north_east" if letter in nominal_deg else None,
            )
        sensitivity = epoch.sensitivity if epoch and header.derivative is None else None
        described_by = (epoch, _in_force(self._places, onset_s))
        for row in used:
            check_file(row)
        return Channel(
            run,
            [row.id for row in used],
            azimuth_deg,
            dip_deg,
            sensitivity,
            assumed,
            epoch.response if epoch else None,
            header.derivative,
            [row.file_id for row in (*used, *described_by) if row],
            _samples_key(run, read_s or wanted_s),
            epoch,
            header.scale,
            mismatch,
        )

    def _location_mismatch(self, header: WaveformWithHeader) -> str | None:
        places = {
            place
            for (place, code), own in self._orientations.items()
            if own and code == header.channel
        }
        if not places or header.location in places:
            return None
        return f"the data have location '{header.location}' and StationXML '{min(places)}'"

    def _check_position(self, header: WaveformWithHeader, onset_s: float) -> None:
        claim = _in_force(self._places, onset_s) or header
        here, claimed = point_of(self.station), point_of(claim)
        if (
            here
            and claimed
            and here != claimed
            and (apart_km := separation_km(here, claimed)) > SAME_SITE_KM
        ):
            raise Rejected(
                "position",
                f"it was recorded {apart_km:.0f} km from the station; give that site its own "
                "code or experiment, or ingest StationXML with the right position",
            )


def _samples_key(run: list[StoredSegment], span_s: tuple[float, float]) -> list[int]:
    """Return digests of the samples.

    For continuous data they cover only the span, so that a growing file does not change them.
    """
    first, last = run[0].segment, run[-1].segment
    is_continuous = last.end_s - first.start_s > _LONGEST_CUT_RECORD_S or len(run) > 1
    if not (is_continuous and first.start_s < span_s[1] and span_s[0] < last.end_s):
        return [stored.segment.digest for stored in run]
    trace = read_run(run, *span_s)
    return [digest_of(trace.samples, first.id, round(trace.start_s, 5), trace.dt_s)]


def _in_force(epochs: Sequence[_Epoch], time_s: float) -> _Epoch | None:
    for epoch in epochs:
        start_s, end_s = span_s(epoch.start_time, epoch.end_time)
        if start_s <= time_s < end_s:
            return epoch
    return None


def _preference(code: str, globs: Sequence[str]) -> int | None:
    return next((i for i, glob in enumerate(globs) if fnmatchcase(code, glob)), None)


def _belongs_to_twin(waveform: WaveformWithHeader, event: StoredEvent) -> bool:
    """Whether a SAC file was cut for another event that may be a duplicate of this one."""
    if waveform.event_id in (None, event.id):
        return False
    if waveform.header_origin_time is None or event.origin_time is None:
        return True
    return abs(waveform.header_origin_time - event.origin_time).total_seconds() < _TWIN_EVENTS_S
