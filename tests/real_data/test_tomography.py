import numpy as np
import pytest
from scipy.interpolate import interpn

from rfdb.archive.queries import Selection
from rfdb.earth.models import VelocityProfile
from rfdb.earth.sphere import KM_PER_DEGREE
from rfdb.jobs.body_waves.stored import read_tomography
from rfdb.tomography.bending import bend_rays
from rfdb.tomography.kernels import travel_times
from rfdb.tomography.marching import march_rays
from rfdb.tomography.medium import Grid, Model
from rfdb.tomography.routes import Rays

pytestmark = pytest.mark.study

PARKFIELD = (35.96, -120.504667)
TURN = np.radians(42.8)
EAST_KM = KM_PER_DEGREE * np.cos(np.radians(PARKFIELD[0]))


def model_of(lab, label="default"):
    with lab.archive.engine.connect() as connection:
        return read_tomography(connection, Selection("x", label))


@pytest.mark.parametrize("method", ["ray", pytest.param("fmm", marks=pytest.mark.study)])
def test_tasmania(lab, shared, method):
    assert lab.ingest(shared("data/tasmania-teleseismic-p/teleseismic.csv")).added["times"] == 6520
    lab.run("tomography", f"method={method}", "holdout_percent=20", "n_iterations=2")
    (fit,) = lab.sql("SELECT * FROM tomographies")
    print(fit)
    assert fit.warning is None
    assert fit.rms_after_s**2 < 0.4 * min(fit.rms_before_s, 0.187) ** 2
    assert fit.holdout_after_s < 0.7 * fit.holdout_before_s

    dvp, latitude = model_of(lab).field("dvp"), np.linspace(-41.6, -41.2, 5)[:, None]
    body = dvp.at(latitude, np.linspace(145.7, 146.5, 9), np.linspace(40, 150, 9))
    slow = dvp.at(latitude, 147.0, np.linspace(40, 150, 9))
    print(f"body {np.nanmean(body):+.2f} %, near 147°E {np.nanmean(slow):+.2f} %")
    assert np.nanmean(body) > 0.2
    assert np.nanmean(slow) < -0.2


def test_tasmania_with_its_wide_angle_times(lab, shared):
    folder = shared("data/tasmania-teleseismic-p")
    assert not lab.ingest(folder / "teleseismic.csv", folder / "wide_angle.csv").failed
    lab.run("tomography", 'interfaces=[{code="m", depth_km=29}]')
    (fit,) = lab.sql("SELECT * FROM tomographies")
    print(
        fit, *lab.sql("SELECT type, phase, n_times, rms_before_s, rms_after_s FROM tomography_fits")
    )
    assert fit.n_times > 9364
    assert fit.rms_after_s < 0.2


@pytest.fixture(scope="module")
def parkfield(module_lab, shared):
    folder = shared("data/parkfield-local")
    report = module_lab.ingest(folder)
    assert (report.n_ingested, report.failed) == (2, [])
    assert (module_lab.count("events"), module_lab.count("picks")) == (517, 16_502 + 1_134)
    return module_lab


def test_parkfield_times_through_the_published_model(parkfield, shared):
    lines = shared("data/parkfield-local/answers/pkf3D_P.vel").read_text().splitlines()
    x_km, y_km, z_km = (np.array(line.split(), float) for line in lines[1:4])
    published = np.array(" ".join(lines[6:]).split(), float)[: 19 * 15 * 11].reshape(11, 15, 19)
    level_km = np.arange(-24, 24.1, 0.5)
    grid = Grid(
        PARKFIELD[0] + level_km / KM_PER_DEGREE,
        PARKFIELD[1] + level_km / EAST_KM,
        np.arange(-1.5, 20, 0.5),
    )
    depth_km, north_km, east_km = np.meshgrid(grid.depth_km, level_km, level_km, indexing="ij")
    turned = (east_km + 1j * north_km) * np.exp(-1j * TURN)
    vp_km_s = interpn((z_km, y_km, x_km), published, (depth_km, turned.imag, turned.real))
    uniform = VelocityProfile(np.zeros(1), np.ones(1), np.ones(1))
    medium = Model.of(grid, uniform).with_anomaly(np.log(vp_km_s)).medium

    rows = parkfield.sql(
        f"""SELECT event_id, travel_time_s, source_latitude, source_longitude, source_depth_km,
                   latitude, longitude, -elevation_m / 1000 AS depth_km
            FROM (SELECT *, count(*) OVER (PARTITION BY station) AS n FROM picks
                  WHERE phase = 'P' AND weight >= 0.5) strong
            WHERE n >= 100 AND ((latitude - {PARKFIELD[0]}) * {KM_PER_DEGREE}) ^ 2
                               + ((longitude - {PARKFIELD[1]}) * {EAST_KM}) ^ 2 < 400"""
    )
    table = np.array(rows, float)
    assert len(table) == 4432
    ends_km = (grid.cartesian(*table[:, i : i + 3].T) for i in (2, 5))
    rays = Rays(*ends_km, np.zeros((len(table), 4), int), np.zeros((len(table), 5)))
    events = np.unique(table[:, 0], return_inverse=True)[1]
    for paths in (bend_rays(medium, rays, 0.5), march_rays(medium, rays, 1)):
        residuals_s = table[:, 1] - travel_times(medium, rays, paths)[0]
        demeaned_s = residuals_s - (np.bincount(events, residuals_s) / np.bincount(events))[events]
        print(f"mean {residuals_s.mean():.3f} s, demeaned rms {demeaned_s.std():.4f} s")
        assert demeaned_s.std() <= 0.08


def test_parkfield_is_fast_south_west_of_the_fault(parkfield):
    parkfield.run("tomography")
    print(*parkfield.sql("SELECT * FROM tomographies"), sep="\n")
    across_km, along_km = np.meshgrid([-4, 5], np.linspace(-6, 6, 5))
    offsets_km = (across_km + 1j * along_km) * np.exp(1j * TURN)
    places = (
        PARKFIELD[0] + offsets_km.imag / KM_PER_DEGREE,
        PARKFIELD[1] + offsets_km.real / EAST_KM,
    )
    vp = model_of(parkfield).field("vp")
    south_west, north_east = np.nanmean([vp.at(*places, km) for km in (2, 4, 6)], axis=(0, 1))
    print(f"{south_west:.2f} km/s south-west, {north_east:.2f} km/s north-east")
    assert south_west > north_east + 0.3
    assert "differs from the 1-D start" in parkfield.column("SELECT warning FROM tomographies")[0]
