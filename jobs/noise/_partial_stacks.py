"""Building a span's partial stack from the stacks that are stored and the days that they lack."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from rfdb._noise.recipe import DAY_S, Recipe
from rfdb._noise.spectra import Windows, window_spectra
from rfdb._noise.stacking import COMPONENTS, horizontal_sums, vertical_sum
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.store import FileStore
from rfdb.numerics import Bools, Complexes, Floats, Ints

from ._days import Station, StationDay

_FIRST_DAY = date(1970, 1, 1)
# Superseded results count too: their stacks are deleted only once all spans have been summed.
_STORED_DAYS = """
    SELECT d.*, d.day - date '1970-01-01' AS day_number
    FROM core.result r JOIN core.noise_span s ON s.result_id = r.id
    JOIN core.noise_day d USING (result_id)
    WHERE r.order_id = %(order)s AND d.digest IS NOT NULL
      AND s.first_day >= %(first)s AND s.last_day <= %(last)s
    ORDER BY s.last_day - s.first_day DESC, r.id DESC
"""


def date_of(day: int) -> date:
    return _FIRST_DAY + timedelta(day)


class Pairs(NamedTuple):
    """Arrays by pair. The first two are indices of stations."""

    first: Ints
    second: Ints
    distance_km: Floats
    headings_deg: Floats


@dataclass(frozen=True, slots=True)
class _StoredDay(Row):
    result_id: int
    station_id: int
    day_number: int
    digest: int
    vertical: list[bool]
    horizontal: list[bool]
    n_transients: int


@dataclass
class PartialStack:
    """A span's days and its sums so far. Stations, pairs and days are named by their indices."""

    store: FileStore
    recipe: Recipe
    stations: list[Station]
    pairs: Pairs
    days: list[int]
    """Since 1970."""
    records: dict[tuple[int, int], StationDay]
    digests: dict[tuple[int, int], int]
    """Both by station and day. Only a day that can be used has a digest."""
    n_components: int
    _sums: Ints = field(init=False)
    _is_due: Bools = field(init=False)
    _is_used: Bools = field(init=False)
    _n_transients: Ints = field(init=False)

    def __post_init__(self) -> None:
        shape = len(self.stations), len(self.days)
        n_samples = 2 * self.recipe.n_lags + 1
        self._sums = np.zeros((len(self.pairs.first), self.n_components, n_samples), "<i4")
        self._is_due = self._shared_days(list(self.digests))
        self._is_used = np.zeros((*shape, 2, self.recipe.windows_a_day), bool)
        self._n_transients = np.zeros(shape, int)

    def _shared_days(self, station_days: list[tuple[int, int]]) -> Bools:
        """By pair and day, whether both stations have that day."""
        has_day = np.zeros((len(self.stations), len(self.days)), bool)
        for key in station_days:
            has_day[key] = True
        return np.asarray(has_day[self.pairs.first] & has_day[self.pairs.second])

    def add_stored(self, connection: sa.Connection, order_id: int) -> None:
        """Take over each stored sum whose two stations' days have not changed."""
        stations = {station.id: index for index, station in enumerate(self.stations)}
        days = {day: index for index, day in enumerate(self.days)}
        span = {"first": date_of(self.days[0]), "last": date_of(self.days[-1])}
        by_result = defaultdict(list)
        for row in fetch_as(_StoredDay, connection, _STORED_DAYS, order=order_id, **span):
            if row.station_id in stations:
                key = stations[row.station_id], days.get(row.day_number, -1)
                by_result[row.result_id].append((key, row))
        for result_id, rows in by_result.items():
            changed = {key[0] for key, row in rows if self.digests.get(key) != row.digest}
            rows = [(key, row) for key, row in rows if key[0] not in changed]
            covered = self._shared_days([key for key, _ in rows])
            usable = np.flatnonzero(covered.any(axis=1) & ~(covered & ~self._is_due).any(axis=1))
            self._add_sums(connection, result_id, usable)
            self._is_due[usable] &= ~covered[usable]
            for key, row in rows:
                if row.vertical:
                    self._is_used[key] = row.vertical, row.horizontal
                    self._n_transients[key] = row.n_transients

    def _add_sums(self, connection: sa.Connection, result_id: int, pairs: Ints) -> None:
        """Station by station, so that only a few rows are held at a time."""
        query = """SELECT station2_id, components, sums FROM core.partial_stack
                   WHERE (result_id, station1_id) = (%(result)s, %(first)s)
                     AND station2_id = ANY(%(seconds)s)"""
        for first in np.unique(self.pairs.first[pairs]):
            own = pairs[self.pairs.first[pairs] == first]
            by_id = {self.stations[self.pairs.second[pair]].id: pair for pair in own}
            keys = {"result": result_id, "first": self.stations[first].id, "seconds": list(by_id)}
            for row in fetch(connection, query, **keys):
                place = by_id[row.station2_id], COMPONENTS.index(row.components)
                self._sums[place] += np.frombuffer(row.sums, "<i4")

    def add_due_days(self) -> None:
        """Each window of a station is transformed once, for all its pairs."""
        for day in np.flatnonzero(self._is_due.any(axis=0)).tolist():
            due = np.flatnonzero(self._is_due[:, day])
            stations = np.union1d(self.pairs.first[due], self.pairs.second[due]).tolist()
            self._n_transients[stations, day] = 0
            for is_horizontal in (False, True):
                for windows in self.recipe.parts_of_day(2 if is_horizontal else 1):
                    spectra = {s: self._spectra(s, day, windows, is_horizontal) for s in stations}
                    self._add_pairs(due, spectra, is_horizontal)

    def _add_pairs(
        self, due: Ints, spectra: dict[int, Complexes | None], is_horizontal: bool
    ) -> None:
        for pair in due:
            first, second = spectra[self.pairs.first[pair]], spectra[self.pairs.second[pair]]
            if first is None or second is None:
                continue
            if is_horizontal:
                headings_deg = tuple(self.pairs.headings_deg[pair])
                self._sums[pair, 1:] += horizontal_sums(first, second, headings_deg, self.recipe)
            else:
                self._sums[pair, :1] += vertical_sum(first, second, self.recipe)

    def _spectra(
        self, station: int, day: int, windows: range, is_horizontal: bool
    ) -> Complexes | None:
        starts_s = self.days[day] * DAY_S + self.recipe.window_s * np.array(windows)
        ends_s = starts_s + self.recipe.window_s
        found: list[tuple[Ints, Windows]] = []
        for stretch in self.records[station, day].stretches:
            channels = stretch.horizontal if is_horizontal else stretch.vertical
            # An epoch often ends a second before the next one starts.
            inside = np.flatnonzero(
                (starts_s > stretch.start_s - 1) & (ends_s <= stretch.end_s + 1)
            )
            if channels and len(inside):
                span_s = starts_s[inside[0]], ends_s[inside[-1]]
                records = [channel.read(self.store, *span_s) for channel in channels]
                own = window_spectra(records, span_s[0], len(inside), self.recipe)
                self._is_used[station, day, int(is_horizontal), windows[0] + inside] = own.is_used
                self._n_transients[station, day] += own.n_transients
                found.append((inside, own))
        if not any(own.is_used.any() for _, own in found):
            return None
        if len(found[0][0]) == len(windows):
            return found[0][1].spectra
        n_channels, _, n_bins = found[0][1].spectra.shape
        spectra = np.zeros((n_channels, len(windows), n_bins), np.complex64)
        for places, own in found:
            spectra[:, places] = own.spectra
        return spectra

    def stack_rows(self) -> list[dict[str, Any]]:
        is_known: dict[int, set[bool]] = defaultdict(set)
        for (station, _), own in self.records.items():
            is_known[station].update(channel.is_response_known for channel in own.channels)
        rows = []
        for sums, first, second in zip(self._sums, *self.pairs[:2], strict=True):
            n_windows = np.sum(self._is_used[first] & self._is_used[second], axis=2)
            warning = None
            if len(is_known[first] | is_known[second]) > 1:
                code = self.stations[first if False in is_known[first] else second].code
                warning = (
                    f"the response of {code} is unknown and taken to be flat, while another "
                    "is removed; ingest StationXML for it"
                )
            for components, own in zip(COMPONENTS, sums, strict=False):
                if (by_day := n_windows[:, int(components != "ZZ")]).any():
                    rows.append(
                        {
                            "station1_id": self.stations[first].id,
                            "station2_id": self.stations[second].id,
                            "components": components,
                            "n_days": int(np.count_nonzero(by_day)),
                            "n_windows": int(by_day.sum()),
                            "sums": own.view(np.uint8).data,
                            "warning": warning,
                        }
                    )
        return rows

    def day_rows(self) -> list[dict[str, Any]]:
        """A day on which a station has no partner is not read, and has no windows."""
        shared = self._shared_days(list(self.digests))
        has_partner = np.zeros(self._n_transients.shape, bool)
        for ends in self.pairs[:2]:
            np.logical_or.at(has_partner, ends, shared)
        rows: list[dict[str, Any]] = []
        for key, own in sorted(self.records.items()):
            reason, is_used = own.reason, self._is_used[key]
            if has_partner[key] and not is_used.any():
                reason = "every window has a gap, or constant samples, or too low a sampling rate"
            vertical, horizontal = is_used.tolist() if has_partner[key] else ([], [])
            rows.append(
                {
                    "station_id": self.stations[key[0]].id,
                    "day": date_of(self.days[key[1]]),
                    "digest": self.digests.get(key),
                    "vertical": vertical,
                    "horizontal": horizontal,
                    "n_transients": int(self._n_transients[key] * has_partner[key]),
                    "reason": reason,
                }
            )
        return rows
