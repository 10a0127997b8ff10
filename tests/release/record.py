"""Records a release for the tests beside this file: its interface, and an archive with every kind.

Run it with the release installed, and never again for that release:

    python -m tests.release.record tests/release/COMMIT
"""

import json
import sys
import tarfile
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

import numpy as np
import obspy

from rfdb.api import Session
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection
from rfdb.archive.server import EmbeddedServer
from rfdb.demo import anisotropy, array, lithosphere, mantle, surface
from rfdb.demo.metadata import ZNE
from rfdb.export import export
from rfdb.plot.figures import DRAWINGS
from rfdb.queue.kinds import kind_names
from rfdb.queue.requests import check_parameters, recipe_names
from rfdb.upkeep.backup import back_up
from rfdb.upkeep.reviews import Verdict
from rfdb.upkeep.schedules import add_schedule
from tests.release import interface

SHORT_SEARCH = {"n_samples": 20, "n_iterations": 2}
COARSE_SECTION = {"max_depth_km": 150, "depth_step_km": 2, "bin_length_km": 40}
CRUST = {"thickness_km": [12, 24], "vs_km_s": [3.2, 3.9], "vp_vs": 1.75, "aniso_percent": [0, 20]}


def thin_out(folder, keep=lambda trace: True, factor=1):
    for path in folder.glob("*.mseed"):
        stream = obspy.Stream([trace for trace in obspy.read(path) if keep(trace)])
        for trace in stream if factor > 1 else ():
            trace.decimate(factor)
            trace.data = trace.data.round().astype(np.int32)
        stream.write(path, "MSEED", reclen=512, encoding="STEIM2")


def p_waves(db, folder):
    stations = [
        anisotropy.AnisotropicStation(f"P{i}", 38.3 + i / 20, -8.6 + i / 4, 300, 34, 1.75, ZNE)
        for i in range(3)
    ]
    array.write_recordings(folder, stations, range(200, 214), 3)
    thin_out(folder, factor=4)
    db.ingest(folder, "p")
    db.run("orient", "p", min_events=4)
    db.run("prf", "p", gauss_a=1.5, sampling_rate_hz=5, min_magnitude=5)
    db.run("stack", "p", bin_width_deg=120)
    db.run("hk", "p", thickness_km=[25, 45], thickness_step_km=0.5, vp_vs_step=0.02)
    db.run("ccp", "p", **COARSE_SECTION)
    db.run("migrate", "p")
    db.run("harmonics", "p", stations="P0", bootstrap_draws=10)
    db.run("invert-vs", "p", n_appraisal_steps=100, **SHORT_SEARCH)
    layers = [CRUST, CRUST, {"vs_km_s": [4.3, 4.7], "vp_vs": 1.8}]
    quick = {"bootstrap_draws": 10, "check_dip": False, "max_gap_deg": 200} | SHORT_SEARCH
    db.run("invert-aniso", "p", stations=["P0", "P1"], layers=layers, **quick)
    db.run("residuals", "p", min_stations=3)
    selection = Selection("p", stations=["P2"])
    export(db.archive, "prf", selection, folder.with_name("imports"), "sac")
    db.ingest(folder.with_name("imports"), "imported")
    with db.archive.engine.begin() as connection:
        Verdict(connection, "p", False, "a test").on_span(
            ["P2"], None, datetime(2001, 1, 1, tzinfo=UTC)
        )
        add_schedule(connection, "nightly", "30 2 * * *", "p")


def s_waves(db, folder):
    with mock.patch.object(lithosphere, "_N_EVENTS", 6):
        lithosphere.write_data(folder)
    thin_out(folder, lambda trace: trace.stats.station in ("LIT04", "LIT05"))
    db.ingest(folder, "s")
    both = ["LIT04", "LIT05"]
    db.run("srf", "s", stations=both, sampling_rate_hz=5, window_lengths_s=[20, 40, 60])
    db.run("stack", "s", stations=both, phase="S", best_fraction=0.75, bin_width_deg=180)
    db.run("mlk", "s", stations=both, moho_step_km=1, lab_step_km=4, vp_vs_step=0.04)
    db.run("ccp", "s", stations=both, phase="S", bootstrap_draws=10, **COARSE_SECTION)
    curve = folder.with_name("curve.dsp")
    curve.write_text(
        "".join(f"SURF96 R C X 0 {s} {c} 0.03\n" for s, c in ((20, 3.5), (40, 3.8), (70, 3.95)))
    )
    db.ingest(curve, "s", station="LIT05")
    fixed = {"sediment_km": 0, "sediment_vs_km_s": 3, "sediment_vp_vs": 2, "n_splines": [2, 2, 2]}
    quick = {"data": ["phase", "srf"], "n_appraisal_steps": 200} | SHORT_SEARCH
    db.run("invert-joint", "s", stations=both, moho_km=[25, 50], lab_km=[70, 150], **fixed, **quick)


def surface_waves(db, folder):
    with mock.patch.object(surface, "_N_EVENTS", 4):
        surface.write_surface_array(folder)
    thin_out(folder, lambda trace: trace.stats.station in ("SW01", "SW06", "SW31", "SW36"))
    rng = np.random.default_rng(0)
    ends = rng.uniform((38, -7), (42, -1), (80, 2, 2)).round(2).reshape(-1, 4)
    rows = [
        [*path, period_s, surface.background_km_s(period_s) + rng.normal(0, 0.03)]
        for period_s in (30, 50)
        for path in ends
    ]
    header = "lat1,lon1,lat2,lon2,period_s,c_km_s"
    np.savetxt(folder / "paths.csv", rows, "%.3f", ",", header=header, comments="")
    db.ingest(folder, "surface")
    wide = {"max_event_angle_deg": 20, "max_station_angle_deg": 30}
    db.run("dispersion", "surface", periods_s=[30, 50], **wide)
    db.run("phase-map", "surface", grid_step_deg=0.5)
    db.run("checkerboard", "surface")


def body_waves(db, folder):
    few = mantle.teleseismic_array(5, 10, 4)
    with mock.patch.object(mantle, "teleseismic_array", return_value=few):
        mantle.write_residuals(folder)
    rng, lines = np.random.default_rng(0), []
    for number, source in enumerate(rng.uniform((36.5, -4.5, 5), (37.5, -3.5, 15), (4, 3)), 1):
        lines.append(f"# 2020 1 {number} 0 0 0.0 {' '.join(map(str, source))} 2.0 0 0 0 {number}")
        for i, (latitude, longitude) in enumerate(rng.uniform((36.4, -4.6), (37.6, -3.4), (8, 2))):
            apart_km = np.hypot(111.2 * (latitude - source[0]), 88.8 * (longitude - source[1]))
            lines.append(f"L{number}{i} {np.hypot(apart_km, source[2]) / 5.8:.2f} 1.0 P")
            with (folder / "stations.csv").open("a") as file:
                header = "network,station,latitude,longitude,elevation_m\n" * (not file.tell())
                file.write(f"{header}XX,L{number}{i},{latitude:.4f},{longitude:.4f},0\n")
    (folder / "local.pha").write_text("\n".join(lines) + "\n")
    db.ingest(folder, "mantle")
    db.run("tomography", "mantle", spacing_km=70, n_iterations=1, holdout_percent=15)
    db.run("tomography-checkerboard", "mantle")
    db.run("tomography-tradeoff", "mantle", factors=[0.3, 1, 3])


def record(folder):
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as name, Session(Path(name, "archive")) as db:
        try:
            for fill in (p_waves, s_waves, surface_waves, body_waves):
                fill(db, Path(name, fill.__name__))
            db.update()
            with db.archive.engine.begin() as connection:
                fetch(connection, "UPDATE core.job SET host = 'worker:1'")
            back_up(db.archive, Path(name, "backup"))
            with db.archive.engine.connect() as connection:
                views = {
                    view: {"columns": own, "rows": interface.rows_digest(connection, view, own)}
                    for view, own in interface.view_columns(connection).items()
                }
        finally:
            EmbeddedServer(db.archive.folder).stop()
        with tarfile.open(folder / "backup.tar.xz", "w:xz") as packed:
            packed.add(Path(name, "backup"), "backup")
    defaults = {kind: check_parameters(kind, {}) for kind in kind_names()}
    offered = {
        "python": interface.python_names(),
        "commands": interface.commands(),
        "parameters": {
            kind: {name: json.dumps(value) for name, value in own.model_dump(mode="json").items()}
            for kind, own in defaults.items()
        },
        "former parameters": {kind: own.former_names() for kind, own in defaults.items()},
        "recipes": recipe_names(),
        "figures": {
            name: drawing.flags
            for main, drawing in DRAWINGS.items()
            for name in (main, *drawing.aliases)
        },
        "views": views,
    }
    (folder / "interface.json").write_text(json.dumps(offered, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
