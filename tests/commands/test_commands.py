import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from rfdb.archive.queries import Selection
from rfdb.cli import completion
from rfdb.plot import plot
from rfdb.plot.figures import DRAWINGS
from tests import recordings as made
from tests.helpers import RFDB, ROOT, rfdb, rfdb_here

NAME = "it's $x$ 100%"


@pytest.fixture(scope="module")
def done(module_lab):
    sites = [made.Site("AAA", -17, 179.9), made.Site("BBB", -17.1, -179.8)]
    quakes = [made.Quake(0, 35, 140), made.Quake(1, 52, -170), made.Quake(2, -8, 110)]
    module_lab.rfdb("ingest", made.write_array(module_lab.folder / "d", sites, quakes), "-e", NAME)
    module_lab.rfdb("run", "crust", "-e", NAME)
    return module_lab


@pytest.mark.parametrize("arguments", [["--help"], ["ingest", "--help"], ["forward", "rf", "-h"]])
def test_help_imports_no_scientific_library(arguments):
    command = [sys.executable, "-X", "importtime", RFDB, *arguments]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in imported
    heavy = "numpy scipy numba obspy matplotlib pandas xarray dask distributed sqlalchemy psycopg"
    assert not imported & set(heavy.split())


def test_a_query_imports_no_science(done):
    query = ("--archive", done.archive.folder, "sql", "SELECT 1")
    run = rfdb(*query, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "sqlalchemy" in run.stderr
    assert "scipy" not in run.stderr


def test_a_kinds_help_lists_its_parameters():
    text = rfdb_here("run", "hk", "--help").stdout
    assert "vp_km_s = 6.3" in text
    assert "Mean P velocity" in text


def test_update_and_status_find_nothing_to_do(done):
    assert "up to date" in done.rfdb("update").stderr
    assert done.rfdb("update", "--dry-run").stdout.count("up to date") == 6
    assert "2 stations, 3 events, 18 waveforms" in done.rfdb("status").stdout
    assert len(done.rfdb("jobs", "list", "--state", "done").stdout.splitlines()) == 1 + done.count(
        "jobs"
    )


def test_sql_and_list_print_only_data(done):
    query = "SELECT station, 1.5 AS x, 'NaN'::real AS y, '5%' AS z FROM stations ORDER BY 1"
    rows = json.loads(done.rfdb("sql", query, "--format", "json").stdout)
    assert rows[1] == {"station": "BBB", "x": 1.5, "y": None, "z": "5%"}
    assert json.loads(done.rfdb("sql", "SELECT 1 WHERE false;", "--format", "json").stdout) == []
    filters = ("-e", NAME, "--station", "B*", "--where", "gauss_a=1", "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(done.rfdb("list", "prf", *filters).stdout)))
    assert [(row["station"], len(json.loads(row["samples"]))) for row in rows] == [("BBB", 701)] * 6


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM core.crust",
        "COMMIT; DELETE FROM core.crust",
        "SELECT 1; COMMIT; DELETE FROM core.crust",
        "SHOW work_mem; COMMIT; DELETE FROM core.crust",
        "EXPLAIN ANALYZE DELETE FROM core.crust",
        "WITH gone AS (DELETE FROM core.crust RETURNING 1) SELECT * FROM gone",
    ],
)
def test_sql_changes_nothing(done, query):
    assert "The query failed" in done.rfdb("sql", query, status=1).stderr
    assert done.count("crust") == 2


def test_when_nothing_passes_each_step_and_parameter_is_named(done):
    settings = ("--set", "distance_deg=60,66", "--set", "min_fit_percent=100", "--label", "strict")
    messages = done.rfdb("run", "prf", "-e", NAME, *settings).stderr
    assert "nothing passed, of 6 records" in messages
    assert "rejected: distance (parameter distance_deg)" in messages
    assert "rejected: fit (parameter min_fit_percent)" in messages


@pytest.mark.parametrize("what", ["prf", "stack", "hk", "crust", "ccp", "stations", "events"])
def test_each_figure_is_drawn_with_its_title(done, what):
    selection = Selection(NAME, stations=["AAA"] if what in ("prf", "hk") else [])
    for suffix in ("png", "svg", "pdf"):
        plot(done.archive, what, selection, done.folder / f"{what}.{suffix}")
    assert np.asarray(Image.open(done.folder / f"{what}.png").convert("L")).std() > 10
    assert "$x$ 100%" in (done.folder / f"{what}.svg").read_text()
    assert (done.folder / f"{what}.pdf").read_bytes().startswith(b"%PDF")


def test_an_option_without_effect_is_named(done):
    said = done.rfdb("plot", "crust", "-e", NAME, "--period", 20, "-o", "a.png").stderr
    assert "--period has no effect on crust" in said
    assert "no effect" not in done.rfdb("plot", "ccp", "-e", NAME, "--picks", "-o", "a.png").stderr


def test_the_help_and_the_manual_name_every_figure():
    stand_ins = {"receiver-functions", "sections", "inversions", "invert-aniso"}
    assert set(completion.FIGURES) == set(DRAWINGS) - stand_ins
    manual = (ROOT / "docs/results.md").read_text()
    assert not [name for name in completion.FIGURES if f"`{name}`" not in manual]


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("run h", "harmonics hk hi-climb"), ("plot cc", "ccp"), ("export vs-m", "vs-model")],
)
def test_the_shell_completes_names(typed, offered):
    asked = {"_RFDB_COMPLETE": "complete_bash", "COMP_WORDS": f"rfdb {typed}", "COMP_CWORD": "2"}
    assert rfdb_here(env=asked).stdout.split() == offered.split()


def test_a_placeholder_draws_each_station(done):
    done.rfdb("plot", "stack", "-e", NAME, "-o", "each/{station}.png")
    assert sorted(path.name for path in (done.folder / "each").iterdir()) == [
        "NT.AAA.png",
        "NT.BBB.png",
    ]


def test_exports_hold_what_the_views_do(done):
    done.rfdb("export", "hk", "-e", NAME, "-o", "crust.csv")
    with (done.folder / "crust.csv").open() as file:
        depths = [float(row["moho_km"]) for row in csv.DictReader(file)]
    assert depths == done.column("SELECT moho_km FROM crust ORDER BY station")

    done.rfdb("export", "ccp", "-e", NAME, "-o", "section.nc")
    with xr.open_dataset(done.folder / "section.nc") as section:
        assert section.depth.attrs["positive"] == "down"
        for node in done.sql("SELECT * FROM sections WHERE n_hits > 0")[::97]:
            found = section.sel(depth=node.depth_km, distance=node.distance_km)
            assert (found.amplitude, found.n_hits) == (node.amplitude, node.n_hits)

    done.rfdb("export", "stack", "-e", NAME, "--gauss", "2.5", "-o", "stacks")
    assert (done.folder / "stacks/NT.AAA/stack_P_R.sac").stat().st_size > 632


def test_an_outside_server_is_used_by_url(done, tmp_path):
    rfdb("--archive", done.archive.folder, "db", "shell", "-c", "CREATE DATABASE outside")
    url = done.rfdb("db", "url").stdout.strip().replace("@/rfdb", "@/outside")
    options = {"env": {"RFDB_DATABASE_URL": url, "RFDB_ARCHIVE": str(tmp_path)}}
    rfdb_here("ingest", done.folder / "d", "-e", "far", **options)
    rfdb("run", "hk", "-e", "far", "--workers", "1", **options)
    query = "SELECT moho_km, moho_std_km FROM crust ORDER BY station"
    assert rfdb_here("sql", query, **options).stdout == done.rfdb("sql", query).stdout
    assert not (tmp_path / "postgres").exists()


def test_an_outside_scheduler_runs_the_jobs(done):
    client = done.cluster.client()
    places = "--archive", done.archive.folder, "--scheduler", client.scheduler.address
    rfdb_here("run", "hk", "-e", NAME, "--label", "far", *places)
    hosts = done.column("SELECT host FROM jobs WHERE label = 'far'")
    workers = client.run(lambda: __import__("os").getpid()).values()
    assert {int(host.split(":")[-1]) for host in hosts} <= set(workers)
    assert len(hosts) == 2
