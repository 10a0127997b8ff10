"""Ambient noise through the archive: from continuous records to velocities, kept current."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest

from rfdb.api import Session
from rfdb.archive import Archive
from rfdb.archive.server import EmbeddedServer
from rfdb.demo._noise import NoiseField, write_streams
from rfdb.upkeep.housekeeping import prune
from rfdb.upkeep.reviews import Verdict
from tests.helpers import all_views, rfdb_here

SMALL = NoiseField(4, 300, 0.25)
VIEWS = ("correlations", "noise_days")
TURNED = {
    "N01": {"BHZ": (0, -90), "BH1": (37, 0), "BH2": (127, 0)},
    "N02": {"BHZ": (0, 90), "BH1": (200, 0), "BH2": (110, 0)},
    "N04": {"BHZ": (0, -90), "BHN": (352, 0), "BHE": (95, 0)},
}


def add_days(lab, days, field=SMALL, edit=None, duration_s=6 * 3600, **options):
    folder = lab.folder / "data"
    if not folder.exists():
        field.write_stations(folder)
    for day in days:
        streams = field.streams(day, duration_s)
        write_streams(folder, edit(day, streams) if edit else streams, day)
    assert not lab.ingest(folder, **options).failed


def stacks(lab):
    rows = lab.sql("SELECT * FROM correlations")
    return {(row.station1, row.station2, row.components): row.samples for row in rows}


def hide_records(lab, condition="true"):
    """A job that reads one of these files again then fails."""
    for sha256 in lab.column(f"SELECT DISTINCT sha256 FROM waveforms WHERE {condition}"):
        lab.archive.store.path(sha256).unlink(missing_ok=True)


def phase_errors(lab, field, wave):
    rows = lab.sql(
        "SELECT * FROM path_velocities WHERE (wave, type, source) = (%(w)s, 'phase', 'noise')",
        w=wave,
    )
    true_km_s = field.velocity_km_s(wave, np.array([row.period_s for row in rows]))
    return np.abs(np.array([row.velocity_km_s for row in rows]) / true_km_s - 1)


def test_ten_days_in_instalments_equal_ten_at_once_and_none_is_read_again(lab, other_lab):
    for days in ([0, 1, 2], [3, 4, 5, 6], [7, 8, 9]):
        add_days(lab, days)
        lab.run("correlate")
        hide_records(lab)
    add_days(other_lab, range(10))
    other_lab.run("correlate")
    assert lab.column("SELECT DISTINCT n_days FROM correlations") == [10]
    assert len(stacks(lab)) == 6 * 3
    assert lab.science(*VIEWS) == other_lab.science(*VIEWS)
    assert not lab.recomputed()


@pytest.mark.study
def test_spans_merge_without_reading_and_storage_is_bounded_in_any_order(lab, other_lab):
    for days in (range(20, 38), range(38, 41), range(0, 20, 2), range(1, 20, 2), range(41, 70)):
        add_days(lab, days)
        lab.run("correlate")
        hide_records(lab)
        assert lab.count("core.partial_stack") <= 18 * 6 * 4
        assert lab.count("core.correlation") == 6 * 4
    add_days(other_lab, range(70))
    other_lab.run("correlate")
    assert lab.science(*VIEWS) == other_lab.science(*VIEWS)


def test_a_corrected_station_costs_only_its_pairs(lab):
    add_days(lab, [0, 1])
    lab.run("correlate")
    before = stacks(lab)
    # A sum that was computed again would lose this mark.
    lab.sql("UPDATE core.partial_stack SET sums = overlay(sums PLACING '\\x00000010' FROM 1)")
    replace(SMALL, channels={"N03": {"BHZ": (0, 90)}}).write_stations(lab.folder / "data")
    lab.ingest(lab.folder / "data")
    lab.update()
    for (first, second, components), samples in stacks(lab).items():
        sign = -1 if (second, components) == ("N03", "ZZ") else 1
        assert (samples[0] > 1) == (second != "N03")
        assert np.allclose(samples[1:], sign * before[first, second, components][1:], atol=2e-5)


@pytest.mark.study
def test_reviews_removal_and_forgetting_can_be_undone_and_results_traced(lab):
    add_days(lab, [0, 1, 2])
    lab.run("correlate")
    whole = lab.science(*VIEWS)
    span = datetime(2001, 1, 2, tzinfo=UTC), datetime(2001, 1, 3, 2, tzinfo=UTC)
    with lab.archive.engine.begin() as connection:
        (review,) = Verdict(connection, "x", False).on_span(["N01"], *span)
    lab.update()
    query = (
        "SELECT DISTINCT 'N01' IN (station1, station2), n_days, hours FROM correlations ORDER BY 1"
    )
    assert [tuple(row) for row in lab.sql(query)] == [(False, 3, 18), (True, 2, 10)]
    assert (
        f"on 2001-01-02, it is rejected in review {review}"
        in lab.rfdb("list", "rejections", "--format", "csv").stdout
    )
    lab.rfdb("review", "undo", review)
    lab.rfdb("remove", "station", "N00", "-e", "x", "--yes")
    lab.update()
    assert {key[0] for key in stacks(lab)} == {"N01", "N02"}
    lab.rfdb("remove", "station", "N00", "-e", "x", "--undo")
    lab.update()
    assert lab.science(*VIEWS) == whole

    assert prune(lab.archive, files=True).n_results
    assert lab.science(*VIEWS) == whole
    with Session(lab.archive.folder) as db:
        found = db.why("correlate", "x")
    assert (len(found.files), found.n_lost) == (3 * 4 + 1, 0)
    lab.rfdb("forget", *(lab.folder / "data").glob("*.002.mseed"), "-e", "x")
    lab.update()
    assert lab.column("SELECT DISTINCT n_days FROM correlations") == [2]
    lab.rfdb("remove", "experiment", "x", "--yes")
    assert not lab.count("core.partial_stack")


@pytest.mark.study
def test_a_restored_backup_goes_on_from_its_partial_stacks(lab, tmp_path):
    add_days(lab, [0, 1, 2])
    lab.run("ftan")
    lab.rfdb("db", "backup", "backup")
    try:
        rfdb_here("--archive", tmp_path / "new", "db", "restore", tmp_path / "backup")
        with Archive(tmp_path / "new") as archive:
            restored = replace(lab, archive=archive)
            assert all_views(archive) == all_views(lab.archive)
            hide_records(restored)
            for own in (lab, restored):
                add_days(own, [3])
                assert not own.update().unfinished
            views = (*VIEWS, "noise_measurements")
            assert restored.science(*views) == lab.science(*views)
    finally:
        EmbeddedServer(tmp_path / "new").stop()


@pytest.mark.study
def test_pairs_span_experiments_and_a_day_may_grow(lab, other_lab):
    add_days(other_lab, [0])
    other_lab.run("correlate")
    for hours in (4.5, 6):
        for experiment, streams in zip("xy", np.split(np.arange(4), 2), strict=True):
            whole = [SMALL.streams(0, 6 * 3600)[i] for i in streams]
            cut = [own.slice(None, own[0].stats.starttime + hours * 3600) for own in whole]
            write_streams(lab.folder / experiment, cut, 0)
            SMALL.write_stations(lab.folder / experiment)
            lab.ingest(lab.folder / experiment, experiment=experiment)
        lab.rfdb("run", "correlate", "-e", "x", "-e", "y")
    assert lab.science("correlations") == other_lab.science("correlations")


@pytest.mark.study
def test_noise_gives_both_waves_with_turned_sensors_and_one_command_a_vs_model(lab):
    field = NoiseField(10, channels=TURNED)
    add_days(lab, range(5), field, duration_s=86400)
    lab.rfdb("run", "noise", "-e", "x", "--set", "ftan.periods_s=6,8,10,14,20,25,30")
    for wave in ("rayleigh", "love"):
        errors = phase_errors(lab, field, wave)
        assert len(errors) > 200
        assert np.median(errors) < 0.002
        assert np.mean(errors < 0.005) > 0.9
    for depth_km, true_km_s in ((10, 3.4), (25, 3.8), (60, 4.45)):
        query = "SELECT vs_km_s FROM vs_grid WHERE abs(depth_km - %(d)s) < 1.3 AND resolved"
        found = lab.column(query, d=depth_km)
        assert len(found) > 5 or depth_km == 60
        assert not found or np.median(found) == pytest.approx(true_km_s, rel=0.04)
    assert not lab.count("path_velocities WHERE warning IS NOT NULL")
    assert "0 problems" in lab.rfdb("check").stderr

    paths = lab.sql(
        "SELECT * FROM path_velocities WHERE (wave, type, period_s) = ('love', 'phase', 10)"
    )
    lines = ["lat1,lon1,lat2,lon2,period_s,velocity_km_s,wave"] + [
        f"{p.lat1},{p.lon1},{p.lat2},{p.lon2},10,{1.06 * p.velocity_km_s},love" for p in paths[:9]
    ]
    (lab.folder / "paths.csv").write_text("\n".join(lines))
    lab.ingest(lab.folder / "paths.csv")
    lab.run("phase-map")
    assert lab.count("path_velocities WHERE source = 'mixed'") == 9
    assert lab.count("noise_agreement WHERE disagrees") == 9
    (warning,) = lab.column("SELECT warning FROM velocity_map_fits WHERE warning ~ 'noise'")
    assert "on 9 paths, noise is 5.7 % slower" in warning
    assert "disagree on 9 of 9 common paths" in lab.rfdb("check").stdout


@pytest.mark.study
def test_faulty_stations_are_named_and_their_paths_kept_out(lab):
    field = NoiseField(14)

    def spoil(day, streams):
        for trace in streams[1]:
            trace.stats.starttime += 3.0
        for trace in streams[3] if day >= 3 else ():
            trace.stats.starttime -= 7.0
        streams[5][0].data *= -1
        streams[7][0].data *= -1 if day == 1 else 1
        streams[9].rotate("NE->RT", back_azimuth=180 + 70)
        streams[9][1].stats.channel, streams[9][2].stats.channel = "BHN", "BHE"
        streams[11][2].data *= -1
        for stream in streams:
            for trace in stream:
                trace.data = np.rint(trace.data).astype(np.int32)
        return streams

    add_days(lab, range(5), field, spoil, 86400)
    lab.run("correlate")
    lines = lab.rfdb("check").stdout.splitlines()
    problems = [line for line in lines if line.startswith("  problem")]
    assert len(problems) == 6, problems
    for station, words in {
        "N01": "its clock is 3 s ahead",
        "N03": "between 2001-01-04 and 2001-01-05, its clock is up to 7 s behind",
        "N05": "its vertical is reversed",
        "N07": "on 2001-01-02, its vertical is reversed",
        "N09": "° clockwise from",
        "N11": "one of its horizontals is reversed",
    }.items():
        assert any(station in line and words in line for line in problems), (station, problems)
    lab.run("ftan", "periods_s=7,10,14,20")
    for wave in ("rayleigh", "love"):
        errors = phase_errors(lab, field, wave)
        assert len(errors) > 100
        assert errors.max() < 0.015


def test_exported_correlations_come_back_and_give_the_same_velocities(lab):
    add_days(lab, [0, 1], duration_s=86400)
    lab.run("ftan")
    lab.rfdb("export", "correlations", "-e", "x", "-o", "sac")
    (trace,) = obspy.read(str(lab.folder / "sac/SY.N00_SY.N03_TT.sac"))
    assert (trace.stats.sac.kevnm, trace.stats.station, trace.stats.sac.user0) == ("N00", "N03", 2)
    assert np.array_equal(trace.data, stacks(lab)["N00", "N03", "TT"])

    lab.ingest(lab.folder / "sac", experiment="y")
    lab.run("ftan", experiment="y")
    assert lab.column("SELECT kind FROM orders WHERE experiment = 'y'") == ["ftan"]
    rows = lab.sql(
        """SELECT a.velocity_km_s / b.velocity_km_s AS ratio
           FROM path_velocities a
           JOIN path_velocities b USING (station1, station2, wave, type, period_s)
           WHERE (a.experiment, b.experiment) = ('x', 'y')"""
    )
    assert len(rows) > 0.95 * lab.count("path_velocities WHERE experiment = 'x'") > 50
    assert np.allclose(rows, 1, atol=1e-4)
    distances = "SELECT distance_km FROM correlations WHERE experiment = %(x)s ORDER BY 1"
    assert np.allclose(lab.column(distances, x="x"), lab.column(distances, x="y"), rtol=1e-5)

    lab.rfdb("review", "reject", "span", "-e", "y", "--station", "N01")
    lab.rfdb("remove", "station", "N02", "-e", "y", "--yes")
    lab.update()
    query = "SELECT DISTINCT station1 || station2 FROM path_velocities WHERE experiment = 'y'"
    assert lab.column(query) == ["N00N03"]
    lab.rfdb("forget", lab.folder / "sac", "-e", "y")
    lab.update()
    assert not lab.column(query)
    assert not lab.count("stations WHERE experiment = 'y'")
