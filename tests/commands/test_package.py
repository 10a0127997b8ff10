"""A wheel, installed away from the checkout, holds what commands need and takes plug-ins."""

import json
import shutil
import site
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.helpers import ROOT, rfdb
from tests.recordings import RADIAL_SPIKES, write_array, write_stationxml

pytestmark = pytest.mark.study

PIP = [sys.executable, "-m", "pip", "--quiet"]
NOT_SOURCE = shutil.ignore_patterns(".*", "*.egg-info", "build", "rfdb-demo", "__pycache__")
ALONE = '''
from rfdb.jobs.hk import HKappa


class Alone(HKappa):
    """A kind that registers without a family, as it could in the first release."""
'''


@dataclass
class Installation:
    folder: Path

    @property
    def python(self):
        return self.folder / "environment/bin/python"

    @property
    def packages(self):
        return next(self.folder.glob("environment/lib/*/site-packages"))

    def pip(self, *arguments):
        subprocess.run([*PIP, "--python", self.python, *arguments], check=True)

    def build(self, source, name):
        shutil.copytree(source, self.folder / name, ignore=NOT_SOURCE)
        build = [*PIP, "wheel", "--no-deps", "-w", self.folder / "wheels", self.folder / name]
        subprocess.run(build, check=True)
        return next(self.folder.glob(f"wheels/{name}-*.whl"))

    def rfdb(self, *arguments, archive="a", **options):
        program = self.python.with_name("rfdb")
        return rfdb("--archive", archive, *arguments, cwd=self.folder, program=program, **options)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    own = Installation(tmp_path_factory.mktemp("installed"))
    wheel = own.build(ROOT, "rfdb")
    names = set(zipfile.ZipFile(wheel).namelist())
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"rfdb"}
    source = own.folder / "rfdb"
    for folder in ("rfdb", "cli", "jobs", "migrations"):
        prefix = "" if folder == "rfdb" else "rfdb/"
        assert {f"{prefix}{p.relative_to(source)}" for p in (source / folder).rglob("*.*")} <= names
    shutil.rmtree(source)

    # The dependencies are borrowed. A folder named in a .pth file has its own .pth files ignored,
    # so the editable install of the checkout stays out of sight.
    environment = own.folder / "environment"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    own.pip("install", "--no-deps", wheel)
    (own.packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    yield own
    for archive in own.folder.glob("*/postgres"):
        own.rfdb("db", "stop", archive=archive.parent)


def test_commands_run_from_a_wheel(installed):
    write_stationxml(installed.folder / "stations.xml")
    installed.rfdb("ingest", "stations.xml", "-e", "x", archive="bare")
    queued = installed.rfdb("run", "crust", "-e", "x", "--detach", archive="bare")
    assert "jobs queued" in queued.stderr
    installed.rfdb("report", "-e", "x", archive="bare")
    assert "NT.AAA" in (installed.folder / "report/index.html").read_text()


@pytest.fixture(scope="module")
def example(installed):
    """An archive that was made before the example package came, and then has its results."""
    installed.rfdb("ingest", write_array(installed.folder / "data"), "-e", "x")
    wheel = installed.build(ROOT / "examples/apparent-vs", "rfdb_apparent_vs")
    installed.pip("install", "--no-deps", wheel)
    said = installed.rfdb("run", "apparent-vs", "-e", "x", "--workers", "1").stderr
    assert "apparent-vs: 2 of 2 stations gave a result, 2 with a warning" in said
    return installed


def listed(installation, **options):
    """Sorted, since the view's order is declared in the package, which may be gone."""
    text = installation.rfdb("list", "apparent_vs", "--format", "json", **options).stdout
    return sorted(json.loads(text), key=lambda row: (row["station"], row["half_width_s"]))


class TestTheExamplePackage:
    """The tests share one archive, and the last uninstalls the package."""

    def test_every_command_takes_it(self, example):
        own = "apparent-vs", "-e", "x"
        rows = json.loads(example.rfdb("list", *own, "--station", "AAA", "--format", "json").stdout)
        assert [row["half_width_s"] for row in rows] == sorted(row["half_width_s"] for row in rows)
        query = "SELECT slowness_s_km FROM receiver_functions WHERE station = 'AAA'"
        slownesses = json.loads(example.rfdb("sql", query, "--format", "json").stdout)
        sine = np.sin(np.arctan(RADIAL_SPIKES[0]) / 2)
        true_km_s = np.median([sine / row["slowness_s_km"] for row in slownesses])
        assert rows[1]["vs_km_s"] == pytest.approx(true_km_s, rel=0.02)

        example.rfdb("plot", *own, "-o", "{station}.svg")
        assert "Apparent Vs (km/s)" in (example.folder / "NT.BBB.svg").read_text()
        example.rfdb("export", *own, "-o", "curves.nc")
        with xr.open_dataset(example.folder / "curves.nc") as curves:
            assert curves.vs.sel(station="NT.AAA").values.tolist() == [r["vs_km_s"] for r in rows]
        example.rfdb("report", "-e", "x", "-o", "site")
        page = next(example.folder.glob("site/stations/*AAA.html")).read_text()
        assert page.count(">Apparent Vs</h2>") == 2
        assert len(list(example.folder.glob("site/figures/*apparent-vs*.png"))) == 2
        why = example.rfdb("why", *own, "--station", "AAA").stdout
        assert all(part in why for part in ("apparent-vs [default]", "prf [default]", "0.mseed"))
        assert "apparent-vs" in example.rfdb("plot", "--help").stdout

    def test_it_keeps_the_contract_and_passes_mypy(self, example):
        tests = example.folder / "checkout"
        shutil.copytree(ROOT / "tests", tests / "tests", ignore=NOT_SOURCE)
        contract = ["-m", "pytest", "-q", "tests/families/test_contract.py", "-k", "apparent_vs"]
        typed = ["-m", "mypy", "--strict", example.folder / "rfdb_apparent_vs/rfdb_apparent_vs"]
        for arguments in (contract, typed):
            done = subprocess.run([example.python, *arguments], cwd=tests, capture_output=True)
            assert done.returncode == 0, done.stdout.decode()

    def test_its_migration_matches_its_table(self, example):
        draft = ["-m", "rfdb.migrations.draft", "Nothing", "--family", "apparent_vs"]
        subprocess.run([example.python, *draft], check=True, cwd=example.folder / "data")
        (path,) = example.packages.glob("rfdb_apparent_vs/migrations/0002_*.py")
        text = path.read_text()
        path.unlink()
        assert "down_revision = '0001'" in text
        assert "op." not in text

    def test_its_sql_counts_in_the_code_version_and_is_applied_when_it_changes(self, example):
        def version():
            show = "from rfdb.version import code_version; print(code_version())"
            return subprocess.check_output(
                [example.python, "-c", show], cwd=example.folder / "data"
            )

        path = example.packages / "rfdb_apparent_vs/views.sql"
        before, text = version(), path.read_text()
        path.write_text(text.replace("r.station_id\n", "r.station_id, r.elevation_m\n"))
        assert version() != before
        assert listed(example)[0]["elevation_m"] == 500

        working = path.read_text()
        path.write_text(working.replace("a.gauss_a", "a.gauss"))
        refusal = example.rfdb("status", status=1).stderr
        assert "a.gauss does not exist" in refusal
        assert "uninstall the package rfdb_apparent_vs" in refusal
        path.write_text(working)

    def test_a_broken_family_is_left_out_and_a_kind_needs_no_family(self, example):
        info = example.packages / "others-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: others\nVersion: 1\n")
        (info / "entry_points.txt").write_text(
            "[rfdb.jobs]\nalone = alone:Alone\n"
            "[rfdb.families]\nbroken = no_such_module:FAMILY\nagain = rfdb_apparent_vs:FAMILY\n"
        )
        (example.packages / "alone.py").write_text(ALONE)
        said = example.rfdb("run", "alone", "-e", "x", "--workers", "1").stderr
        assert "alone: 2 of 2 stations gave a result, 2 with a warning" in said
        assert "methods of no_such_module are left out" in said
        assert "there is already a" in said
        example.rfdb("plot", "crust", "-e", "x", "-o", "crust.png")
        shutil.rmtree(info)

    def test_it_is_backed_up_and_restored_and_the_archive_outlives_it(self, example):
        example.rfdb(
            "run", "apparent-vs", "-e", "x", "--set", "half_widths_s=1,2", "--workers", "1"
        )
        rows = listed(example)
        example.rfdb("db", "backup", "with")
        example.rfdb("db", "restore", "with", archive="b")
        assert listed(example, archive="b") == rows
        assert "Everything is up to date" in example.rfdb("update", archive="b").stderr

        example.pip("uninstall", "--yes", "rfdb-apparent-vs")
        assert listed(example) == rows
        for command in (["status"], ["update"], ["check"], ["report", "-e", "x", "-o", "site"]):
            example.rfdb(*command)
        assert (
            "apparent-vs results of x are kept" in (example.folder / "site/index.html").read_text()
        )
        assert "0.mseed" in example.rfdb("why", "apparent_vs", "-e", "x").stdout
        assert "Deleted 2 superseded results" in example.rfdb("db", "prune", "--files").stderr
        example.rfdb("db", "backup", "without")
        example.rfdb("db", "restore", "without", archive="c")
        assert listed(example, archive="c") == rows
