"""After any history, an update leaves what a fresh archive would, and a dry run has foreseen it.

Each history is drawn from its seed. RFDB_HISTORIES=FIRST:END chooses them, as in `make histories`.
"""

import json
import os
import random
import shutil
import tempfile
from dataclasses import replace
from datetime import UTC
from functools import cache
from pathlib import Path

import obspy
import pytest

from rfdb.archive.bulk import fetch
from rfdb.errors import UsageError
from rfdb.ingest import forget
from rfdb.ingest._claims import Touched, delete_origin_claims
from rfdb.ingest._in_force import derive
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.orders import order_ids_of
from rfdb.queue.outdated import outdated
from rfdb.upkeep._experiments import experiment_removal, rename_experiment
from rfdb.upkeep._removal import event_removal, order_removal, station_removal, undo_removals
from rfdb.upkeep.housekeeping import prune
from rfdb.upkeep.reviews import Verdict
from tests import recordings as made
from tests.conftest import _lab
from tests.formats.test_dialects import write as write_rf
from tests.recordings import ZNE, Site

SEEDS = range(*map(int, os.environ.get("RFDB_HISTORIES", "0:4").split(":")))
N_STEPS = 24
SITES = [Site("AAA", network="XA"), Site("BBB", 45.05, 10.3, "XA")]
IN_HEADERS = Site("CCC", 45.2, 10.1, "XA")
QUAKES = made.QUAKES[:3]
ORDERS = {
    "prf": ["gauss_a=2.5"],
    "stack": [],
    "hk": ["bootstrap_draws=0"],
    "ccp": [],
}
VIEWS = "experiments stations channels events waveforms receiver_functions rejections"
VIEWS += " stacks crust sections"
UNSTABLE = "job_id rf_id station_id event_id waveform_id created_at sha256"


def stations(path, version, experiment):
    start, end = obspy.UTCDateTime(2019, 1, 1), obspy.UTCDateTime(2020, 1, 2, 12)
    sites, changes = SITES, {"deployed": (start, None)}
    if version in (1, 2):
        sites = [replace(SITES[0], latitude=45 + (0.36, 0.004)[version - 1]), SITES[1]]
    if version in (2, 3):
        changes["deployed"] = (start, end) if version == 2 else (start - 4e8, None)
    if version == 4:
        changes["channels"] = ZNE | {"BHN": (20, 0), "BHE": (110, 0)}
    if version == 5:
        sites = [SITES[0], IN_HEADERS]
    made.write_stationxml(path, sites, **changes)


def station_table(path, version, experiment):
    rows = ["XA,AAA,45.003,10.001,", "XA,AAA,45.5,10,480", "XA,AAA,45,10,\nXA,CCC,45.201,10.1,90"]
    path.write_text(f"network,station,lat,lon,elev\n{rows[version]}\n")


def quakes(version):
    first, second, third = QUAKES
    return [
        QUAKES,
        [replace(first, shift_s=6), second, third],
        [first, replace(second, depth_km=60, magnitude=None), third],
        [first, third],
        [first, second],
    ][version]


def events(path, version, experiment):
    catalogue = obspy.read_events(made.write_quakeml(path, quakes(version)))
    for event, quake in zip(catalogue, quakes(version), strict=True):
        event.resource_id = f"smi:tests/event/{quake.number}"
    catalogue.write(str(path), "QUAKEML")


def event_table(path, version, experiment):
    rows = [f"{q.time + 1},{q.latitude},{q.longitude},{q.depth_km},6.1" for q in quakes(version)]
    path.write_text("\n".join(["time,lat,lon,depth_km,mag", *rows, ""]))


def recordings(path, version, experiment):
    stream = obspy.Stream([t for s in SITES for q in QUAKES for t in made.record(s, q)])
    for trace in stream.select(station="AAA", channel="BHN"):
        trace.data *= -1 if version == 1 else 1
        trace.stats.starttime += 2 * (version == 2)
    made.write_miniseed(path, stream)


def headers(path, version, experiment):
    changes = [{}, {"mag": 7.0}, {"stla": 45.203}, {"kstnm": "CCX"}, {"evla": 14.0}][version]
    record = made.record(IN_HEADERS)
    made.write_sac(path, record, IN_HEADERS, kuser2=experiment, **changes)


def imported(path, version, experiment):
    header = {"knetwk": "XA", "kstnm": "BBB", "stla": 45.05, "stlo": 10.3, "evla": -20.0}
    header |= [{}, {"user2": 0.07}, {"kstnm": "AAA", "stla": 45.0, "stlo": 10.0}][version]
    write_rf(path, "ears", kuser2=experiment, **header)


# For each path, its writer and its number of versions. Two experiments may have the same XML.
FILES = {
    "stations.xml": (stations, 6),
    "final.xml": (stations, 6),
    "rough.csv": (station_table, 3),
    "events.xml": (events, 5),
    "revised.xml": (events, 5),
    "events.csv": (event_table, 5),
    "records.mseed": (recordings, 3),
    "sac": (headers, 5),
    "rf.sac": (imported, 3),
}


@cache
def content(name, version, experiment):
    """The bytes of the file, or of the folder's files, by their paths."""
    with tempfile.TemporaryDirectory() as folder:
        FILES[name][0](Path(folder, name), version, experiment)
        paths = [path for path in Path(folder).rglob("*") if path.is_file()]
        own = b"\n" * (experiment == "y" and name.endswith("csv"))
        return {path.relative_to(folder): path.read_bytes() + own for path in paths}


class History:
    """It acts on an archive, and notes only what is in force."""

    def __init__(self, lab, seed):
        self.lab, self.rng, self.told = lab, random.Random(seed), []
        self.clock, self.n_edits = 0, 0
        self.versions = {}  # by experiment and path: the version, and its place in the order
        self.earlier = {}  # the same for every version that the path has had
        self.orders, self.verdicts, self.removed = set(), [], set()
        for experiment in "xy":
            self.begin(experiment)

    def begin(self, experiment):
        anchor = self.lab.folder / experiment / "anchor"
        self.lab.ingest(
            made.write_miniseed(anchor, made.record(Site("ZZZ"))), experiment=experiment
        )
        for name in ("stations.xml", "events.xml", "records.mseed"):
            self.put(experiment, name, 0)
        self.orders.add((experiment, "prf"))
        self.lab.order("prf", *ORDERS["prf"], experiment=experiment)

    def write(self, experiment, name, version, mark=b""):
        shared = "" if name.endswith("xml") else experiment
        for path, data in content(name, version, shared).items():
            path = self.lab.folder / experiment / path
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data + mark * name.endswith("xml"))
            self.n_edits += 1
            os.utime(path, (1e9 + self.n_edits,) * 2)
        return self.lab.folder / experiment / name

    def put(self, experiment, name, version):
        self.told.append(f"ingest {experiment} {name} {version}")
        report = self.lab.ingest(self.write(experiment, name, version), experiment=experiment)
        assert not report.failed
        if self.versions.get((experiment, name), [None])[0] != version:
            place = self.place_of(experiment, name, version)
            self.versions[experiment, name] = version, place
            self.earlier.setdefault((experiment, name), {})[version] = place

    def place_of(self, experiment, name, version):
        """XML that the other experiment has keeps its place, unless it corrects a later file."""
        self.clock += 1
        place = self.earlier.get(("y" if experiment == "x" else "x", name), {}).get(version)
        if not name.endswith("xml") or place is None or (experiment, name) in self.versions:
            return self.clock
        later = [
            own
            for (owner, other), (_, own) in self.versions.items()
            if owner == experiment and FILES[other] == FILES[name] and own > place
        ]
        return self.clock if later else place

    def step(self):
        actions = [self.ingest] * 8 + [self.restore, self.forget, self.run, self.update] * 2
        actions += [self.review, self.remove, self.undo, self.remove_order, self.tidy]
        actions += [self.remove_experiment] * (self.rng.random() < 0.5)
        self.rng.choice(actions)(self.rng.choice("xy"))

    def ingest(self, experiment):
        name = self.rng.choice(list(FILES))
        self.put(experiment, name, self.rng.randrange(FILES[name][1]))

    def restore(self, experiment):
        if names := self.names(experiment):
            name = self.rng.choice(names)
            self.put(experiment, name, next(iter(self.earlier[experiment, name])))

    def names(self, experiment):
        return [name for owner, name in self.versions if owner == experiment]

    def forget(self, experiment):
        if names := self.names(experiment):
            name = self.rng.choice(names)
            self.told.append(f"forget {experiment} {name}")
            forget(self.lab.archive, [self.lab.folder / experiment / name], experiment)
            del self.versions[experiment, name], self.earlier[experiment, name]

    def run(self, experiment):
        kind = self.rng.choice(list(ORDERS))
        self.told.append(f"run {experiment} {kind}")
        self.orders.add((experiment, kind))
        self.lab.order(kind, *ORDERS[kind], experiment=experiment)
        if self.rng.random() < 0.5:
            self.update(experiment)

    def remove_order(self, experiment):
        if kinds := sorted(k for owner, k in self.orders if owner == experiment and k != "prf"):
            kind = self.rng.choice(kinds)
            self.told.append(f"remove order {experiment} {kind}")
            with self.lab.archive.engine.begin() as connection:
                order_removal(connection, experiment, [kind], "default").carry_out()
            self.orders.remove((experiment, kind))

    def review(self, experiment):
        verdict = experiment, self.rng.choice(SITES).code, self.rng.randrange(3)
        verdict += (self.rng.random() < 0.3,)
        if pass_verdict(self.lab, *verdict):
            self.told.append(f"review {verdict}")
            self.verdicts.append(verdict)

    def remove(self, experiment):
        subject = self.rng.choice(["AAA", "BBB", "CCC", 1, 2])
        if (experiment, subject) not in self.removed and remove(self.lab, experiment, subject):
            self.told.append(f"remove {experiment} {subject}")
            self.removed.add((experiment, subject))

    def undo(self, experiment):
        self.told.append(f"undo {experiment}")
        rows = self.lab.sql("SELECT * FROM removals WHERE experiment = %(x)s", x=experiment)
        with self.lab.archive.engine.begin() as connection:
            codes, ids = [r.station for r in rows if r.station], [r.event_id for r in rows]
            undo_removals(connection, experiment, codes, list(filter(None, ids)))
        self.removed = {own for own in self.removed if own[0] != experiment}

    def tidy(self, experiment):
        self.told.append("prune and rename")
        prune(self.lab.archive, files=True)
        with self.lab.archive.engine.begin() as connection:
            rename_experiment(connection, experiment, "z")
            rename_experiment(connection, "z", experiment)

    def remove_experiment(self, experiment):
        self.told.append(f"remove experiment {experiment}")
        other = "y" if experiment == "x" else "x"
        before = views(self.lab, other)
        with self.lab.archive.engine.begin() as connection:
            experiment_removal(connection, experiment).carry_out()
        assert_alike(views(self.lab, other), before)
        # A fresh archive would not have what the other has adopted.
        with self.lab.archive.engine.begin() as connection:
            query = "DELETE FROM core.station_claim WHERE standing = 'adopted' RETURNING *"
            touched = Touched({(row.network, row.code) for row in fetch(connection, query)})
            delete_origin_claims(connection, touched, "standing = 'adopted'")
            derive(connection, 0, touched)
        for name in self.names(experiment):
            del self.versions[experiment, name], self.earlier[experiment, name]
        self.orders = {own for own in self.orders if own[0] != experiment}
        self.removed = {own for own in self.removed if own[0] != experiment}
        self.verdicts = [own for own in self.verdicts if own[0] != experiment]
        self.begin(experiment)

    def update(self, _=None):
        self.told.append("update")
        query = """SELECT experiment || ' ' || kind, array_agg(result_id ORDER BY result_id)
                   FROM core.current_result GROUP BY 1"""
        before, (jobs, warned_of) = dict(self.lab.sql(query)), due(self.lab)
        assert due(self.lab, verify=True) == (jobs, warned_of)
        assert not self.lab.update().unfinished
        after = dict(self.lab.sql(query))
        changed = {order for order in before | after if before.get(order) != after.get(order)}
        assert changed <= jobs.keys() == warned_of
        assert due(self.lab, verify=True) == ({}, set())

    def rebuild(self, fresh):
        """From what is in force alone. Marks make each file new, so that it ranks as it comes."""
        for experiment in "xy":
            fresh.ingest(self.lab.folder / experiment / "anchor", experiment=experiment)
        in_order = sorted(self.versions.items(), key=lambda item: item[1][1])
        for (experiment, name), (version, place) in in_order:
            path = self.write(experiment, name, version, f"<!-- {place} -->".encode())
            fresh.ingest(path, experiment=experiment)
        for experiment, kind in sorted(self.orders, key=lambda order: order[1] != "prf"):
            fresh.order(kind, *ORDERS[kind], experiment=experiment)
        # Only what has been computed can be accepted.
        if any(is_accepted for *_, is_accepted in self.verdicts):
            fresh.update()
        for verdict in self.verdicts:
            pass_verdict(fresh, *verdict)
        for own in self.removed:
            remove(fresh, *own)
        assert not fresh.update().unfinished


def due(lab, verify=False):
    """The work that a dry run finds, by order, and the orders that the warnings on results name.

    With `verify`, every fingerprint is compared, and the orders stay as settled as they were.
    """
    lab.sql("UPDATE core.settled_order SET method = method || %(mark)s", mark="!" * verify)
    with lab.archive.engine.connect() as connection:
        order_ids, warned_of = order_ids_of(connection, None), outdated(connection, None).titles
    plans = [p for p in queue_jobs(lab.archive, order_ids, dry_run=True) if p.job_ids or p.awaited]
    lab.sql("UPDATE core.settled_order SET method = rtrim(method, '!')")
    jobs = {
        f"{p.order.experiment} {p.order.title}": (
            {*p.job_ids},
            p.n_missing,
            p.n_stale,
            p.n_unwanted,
        )
        for p in plans
    }
    return jobs, set(warned_of)


def event_ids(lab, experiment, number):
    query = """SELECT event_id FROM events WHERE %(x)s = ANY(experiments) AND latitude = %(lat)s
               AND abs(extract(epoch FROM origin_time) - %(t)s) < 60"""
    quake = QUAKES[number]
    return lab.column(query, x=experiment, t=quake.time.timestamp, lat=quake.latitude)


def pass_verdict(lab, experiment, code, number, is_accepted):
    """Of a record, or for the first earthquake, which a table may double, of its day."""
    try:
        with lab.archive.engine.begin() as connection:
            verdict = Verdict(connection, experiment, is_accepted)
            if number == 0:
                day = [(QUAKES[0].time + s).datetime.replace(tzinfo=UTC) for s in (-3600, 3600)]
                return verdict.on_span([code], *day)
            return [verdict.on_records([code], i) for i in event_ids(lab, experiment, number)]
    except UsageError:
        return []


def remove(lab, experiment, subject):
    try:
        with lab.archive.engine.begin() as connection:
            if isinstance(subject, str):
                station_removal(connection, experiment, [subject]).carry_out()
            elif ids := event_ids(lab, experiment, subject):
                event_removal(connection, experiment, ids).carry_out()
            else:
                return False
    except UsageError:
        return False
    return True


def views(lab, experiment=None):
    found = set()
    for view in VIEWS.split():
        where = "%(x)s = ANY(experiments)" if view == "events" else "experiment = %(x)s"
        query = f"""SELECT regexp_replace((to_jsonb(v) - %(unstable)s::text[])::text,
                                          'review \\d+', 'review', 'g') AS text, count(*) AS n
                    FROM {view} v WHERE %(x)s::text IS NULL OR {where} GROUP BY 1"""
        unstable = UNSTABLE.split() + ["experiments"] * bool(experiment)
        found |= {(view, *row) for row in lab.sql(query, x=experiment, unstable=unstable)}
    return found


def assert_alike(first, second):
    """A failure shows one row that differs, with the other's row that is most like it."""
    for own, others in ((first - second, second - first), (second - first, set())):
        for view, text, count in sorted(own, key=lambda row: VIEWS.split().index(row[0])):
            row = json.loads(text) | {"count": count}
            rows = [json.loads(o[1]) | {"count": o[2]} for o in others if o[0] == view]
            nearest = max(rows, key=lambda other: sum(other[k] == row[k] for k in row), default={})
            where = {key: row.get(key) for key in ("experiment", "station")}
            pairs = {
                k: (str(v)[:80], str(nearest.get(k))[:80])
                for k, v in row.items()
                if nearest.get(k) != v
            }
            pytest.fail(f"{view} {where}, {'left' if own <= first else 'missing'}: {pairs}")


@pytest.fixture(scope="module")
def fresh_lab(tmp_path_factory, template, cluster):
    yield from _lab(tmp_path_factory.mktemp("fresh"), template, cluster)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_history_ends_as_a_fresh_archive_does(module_lab, fresh_lab, seed):
    for lab in (module_lab, fresh_lab):
        lab.sql("TRUNCATE core.experiment, core.file, core.station, core.event CASCADE")
        lab.sql("TRUNCATE core.seen_file")
    for experiment in "xy":
        shutil.rmtree(module_lab.folder / experiment, ignore_errors=True)
    history = History(module_lab, seed)
    try:
        for _ in range(N_STEPS):
            history.step()
        history.update()
        history.rebuild(fresh_lab)
        assert_alike(views(module_lab), views(fresh_lab))
    finally:
        print("; ".join(history.told))
