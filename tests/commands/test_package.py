"""A wheel, installed away from the checkout, holds everything that the demo needs."""

import shutil
import site
import subprocess
import sys
import zipfile

import pytest

from tests.helpers import ROOT, rfdb


def test_demo_runs_from_a_wheel_and_finds_the_truth(tmp_path):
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

    run = rfdb("demo", cwd=tmp_path, program=environment / "bin/rfdb")
    rows = [line.split() for line in run.stdout.splitlines() if line.startswith("SYN")]
    assert len(rows) == 16
    for _, true_km, hk_km, _, _, ccp_km, true_ratio, hk_ratio, _, _, vs_km, *_ in rows:
        assert float(vs_km) == pytest.approx(float(true_km), abs=3)
        assert float(hk_km) == pytest.approx(float(true_km), abs=0.7)
        assert float(ccp_km) == pytest.approx(float(true_km), abs=2)
        assert float(hk_ratio) == pytest.approx(float(true_ratio), abs=0.025)
    assert (tmp_path / "rfdb-demo/figures/synthetic-vs-section.png").exists()
    rows = [line.split() for line in run.stdout.splitlines() if "% at" in line]
    assert len(rows) == 6
    for _, _, true_km_s, found_km_s, *_, found_percent, _, _, found_axis in rows:
        assert float(found_km_s) == pytest.approx(float(true_km_s), abs=0.03)
        assert float(found_percent) == pytest.approx(1.5, abs=0.4)
        assert float(found_axis.rstrip("°")) == pytest.approx(60, abs=12)
    upper, lower = (
        line.split() for line in run.stdout.splitlines() if line.startswith(("upper", "lower"))
    )
    assert (upper[-2:], lower[-2:]) == (["no", "no"], ["yes", "yes"])
    assert float(lower[5]) == pytest.approx(8, abs=1.5)
    assert [float(a) for a in lower[8].replace("°", "").split("/")] == pytest.approx(
        [120, 25], abs=6
    )
    assert (tmp_path / "rfdb-demo/figures/synthetic-aniso-stereonets.png").exists()
    west, inside, east = (
        float(line.split()[-2])
        for line in run.stdout.splitlines()
        if line.startswith(("west of", "in the slab", "east of"))
    )
    assert inside > 1 + max(west, east)
    assert (tmp_path / "rfdb-demo/figures/synthetic-migrate.png").exists()
