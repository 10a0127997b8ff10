"""A wheel, installed away from the checkout, holds all that the commands need."""

import shutil
import site
import subprocess
import sys
import zipfile

from tests.helpers import ROOT, rfdb
from tests.recordings import write_stationxml


def test_commands_run_from_a_wheel(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "rfdb-demo", "__pycache__"),
    )
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"rfdb"}
    for folder, prefix in (
        ("rfdb", ""),
        ("cli", "rfdb/"),
        ("jobs", "rfdb/"),
        ("migrations", "rfdb/"),
    ):
        files = {f"{prefix}{p.relative_to(source)}" for p in (source / folder).rglob("*.*")}
        assert files <= names

    # The dependencies are borrowed. A folder named in a .pth file has its own .pth files ignored,
    # so the editable install of the checkout stays out of sight.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    python = environment / "bin/python"
    subprocess.run([*pip, "--python", python, "install", "--no-deps", wheel], check=True)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    shutil.rmtree(source)

    options = {"cwd": tmp_path, "program": environment / "bin/rfdb", "env": {"RFDB_ARCHIVE": "a"}}
    write_stationxml(tmp_path / "stations.xml")
    try:
        rfdb("ingest", "stations.xml", "-e", "x", **options)
        assert "jobs queued" in rfdb("run", "crust", "-e", "x", "--detach", **options).stderr
        rfdb("report", "-e", "x", **options)
    finally:
        rfdb("db", "stop", **options)
    assert "NT.AAA" in (tmp_path / "report/index.html").read_text()
