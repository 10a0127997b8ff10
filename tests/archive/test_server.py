import os
import shutil
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from rfdb.archive import Archive
from rfdb.archive.schema import Base
from rfdb.archive.server import EmbeddedServer
from rfdb.errors import RfdbError
from tests.helpers import rfdb
from tests.recordings import write_quakeml

CONTRACT = {
    "stations": "experiment network station latitude longitude elevation_m",
    "events": "event_id origin_time latitude longitude depth_km magnitude",
    "waveforms": "experiment network station location channel start_time end_time sampling_rate_hz",
    "receiver_functions": "experiment label job_id rf_id network station event_id phase component "
    "gauss_a slowness_s_km back_azimuth_deg distance_deg moveout_slowness_s_km fit_percent "
    "accepted start_s dt_s samples",
    "rejections": "experiment label job_id network station event_id kind reason",
    "stacks": "experiment label job_id network station phase component gauss_a back_azimuth_deg "
    "slowness_s_km moveout_slowness_s_km n_traces start_s dt_s samples",
    "crust": "experiment label job_id network station method moho_km moho_std_km vp_vs vp_vs_std "
    "lab_km warning",
    "inversions": "experiment label job_id inversion_id network station kind "
    "n_models best_misfit moho_km",
    "profiles": "experiment label job_id inversion_id depth_km vs_mean_km_s vs_std_km_s "
    "vs_best_km_s",
    "layers": "experiment label job_id inversion_id layer top_km thickness_km vs_km_s vp_vs "
    "aniso_percent trend_deg plunge_deg",
    "dispersion": "experiment label job_id station1 station2 lat1 lon1 lat2 lon2 period_s "
    "velocity_km_s std_km_s",
    "station_dispersion": "experiment network station wave type period_s velocity_km_s std_km_s",
    "phase_maps": "experiment label job_id period_s latitude longitude velocity_km_s "
    "velocity_std_km_s aniso_percent aniso_std_percent fast_axis_deg n_paths",
    "jobs": "experiment job_id kind state attempts error",
}


def test_views_have_the_promised_columns_and_comments(lab):
    for view, columns in CONTRACT.items():
        assert lab.sql(f"SELECT {', '.join(columns.split())} FROM {view}") == []
    uncommented = (
        "pg_views WHERE schemaname = 'public' AND obj_description(viewname::text::regclass) IS NULL"
    )
    assert lab.count(uncommented) == 0


def test_migrations_build_exactly_the_models(lab):
    options = {
        "include_schemas": True,
        "version_table_schema": "core",
        "compare_server_default": True,
    }
    definitions = """
        SELECT conrelid::regclass::text, conname::text, pg_get_constraintdef(oid) FROM pg_constraint
        WHERE connamespace = 'core'::regnamespace AND conname NOT LIKE 'alembic%'
        UNION SELECT tablename::text, indexname::text, indexdef FROM pg_indexes
        WHERE schemaname = 'core' AND tablename <> 'alembic_version'"""
    with lab.archive.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, Base.metadata) == []
        # Alembic does not compare checks or the conditions of indexes.
        migrated = set(connection.execute(sa.text(definitions)))
        connection.execute(sa.text("DROP SCHEMA core CASCADE; CREATE SCHEMA core"))
        Base.metadata.create_all(connection)
        assert set(connection.execute(sa.text(definitions))) == migrated


def test_a_newer_archive_is_refused(lab):
    lab.sql("UPDATE core.alembic_version SET version_num = '9999'")
    with pytest.raises(RfdbError, match="Upgrade rfdb"):
        Archive(lab.archive.folder)


def test_server_is_private_and_durable(lab):
    settings = lab.archive.connection_settings()
    assert stat.S_IMODE(Path(settings["host"]).stat().st_mode) == 0o700
    query = "SELECT current_setting('listen_addresses') AS tcp, current_setting('fsync') AS fsync"
    assert lab.sql(query) == [("", "on")]
    assert lab.column("SELECT rolsuper FROM pg_roles WHERE rolname = current_user") == [False]
    with pytest.raises(psycopg.OperationalError, match="password"):
        psycopg.connect(**settings | {"password": "wrong"})


def test_killed_server_comes_back_with_its_data(lab):
    lab.ingest(write_quakeml(lab.folder / "events.xml"))
    pid_file = lab.archive.folder / "postgres/data/postmaster.pid"
    lab.archive.close()
    os.kill(int(pid_file.read_text().split()[0]), signal.SIGKILL)
    assert lab.count("events") == 1


def test_copy_of_a_running_archive_is_its_own(lab):
    copy = lab.folder / "copy"
    lab.sql("SELECT 1 AS started")
    shutil.copytree(lab.archive.folder, copy)
    try:
        rfdb("--archive", copy, "ingest", write_quakeml(lab.folder / "events.xml"), "-e", "x")
    finally:
        assert EmbeddedServer(copy).stop()
    assert lab.count("events") == 0


def test_first_use_by_several_at_once_under_an_awkward_private_path(tmp_path):
    home = tmp_path / "private home"
    home.mkdir(0o700)
    folder = home / ('it\'s "long" $HOME é ' + "x" * 120)
    try:
        with ThreadPoolExecutor(3) as pool:
            runs = pool.map(lambda _: rfdb("--archive", folder, "sql", "SELECT 7"), range(3))
            assert [run.stdout.split()[-1] for run in runs] == ["7"] * 3
    finally:
        rfdb("db", "stop", "--archive", folder)
    assert stat.S_IMODE(home.stat().st_mode) == 0o700


@pytest.mark.skipif(os.geteuid() != 0, reason="only root needs another user")
def test_root_without_user_namespaces_runs_the_server_as_nobody(lab):
    lab.ingest(write_quakeml(lab.folder / "events.xml"))
    EmbeddedServer(lab.archive.folder).stop()
    lab.folder.chmod(0o700)
    for folder, n_events in ((lab.archive.folder, "1"), (lab.folder / "new", "0")):
        try:
            query = ("--archive", folder, "sql", "SELECT count(*) FROM events")
            assert rfdb(*query, env={"PATH": "/nowhere"}).stdout.split()[-1] == n_events
            assert (folder / "postgres/data").stat().st_uid != 0
        finally:
            EmbeddedServer(folder).stop()
