"""How files of stations and of responses combine in the catalogue."""

import pytest

from tests.formats.test_metadata_formats import POLE_ZERO, RESP, workbook
from tests.formats.test_responses import channel_of, response_of, stationxml

CHANNELS = """SELECT (c.azimuth_deg, c.latitude, c.elevation_m, c.depth_m, c.derivative,
                      round(c.sensitivity / 1e8), c.response IS NOT NULL)::text
              FROM core.channel_epoch c JOIN stations s USING (station_id)
              WHERE s.experiment = %(name)s AND c.end_time IS NULL"""


@pytest.fixture
def ingest(module_lab, tmp_path, request):
    """Each test has its own experiment and its own station code. Returns what was printed."""
    code = f"S{len(module_lab.column('SELECT 1 FROM core.station'))}"

    def run(name, data, *options, status=0):
        data = data.encode() if isinstance(data, str) else data
        path = tmp_path / name.replace("ONE", code)
        path.write_bytes(data if name.endswith("xlsx") else data.replace(b"ONE", code.encode()))
        arguments = ("ingest", path, "-e", request.node.name, *options)
        return module_lab.rfdb(*arguments, status=status).stderr

    run.channels = lambda: module_lab.column(CHANNELS, name=request.node.name)
    return run


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize(
    "file", [("resp", RESP), ("QQ.ONE..BHN.pz", POLE_ZERO)], ids=["resp", "pz"]
)
def test_responses_join_their_station_in_either_order(ingest, file, is_first):
    files = [file, ("a.xml", stationxml(channel_of(depth_m=100)))]
    for each in files if is_first else files[::-1]:
        assert "Note" not in ingest(*each)
    assert ingest.channels() == ["(0,10,400,100,1,6,t)"]


def test_a_file_of_an_older_release_is_filled_in_and_overrules_nothing(ingest, module_lab):
    data = stationxml(channel_of(response=response_of()), channel_of("BHE"))
    ingest("a.xml", data)
    with module_lab.archive.engine.begin() as connection:
        connection.exec_driver_sql(
            """UPDATE core.channel_epoch
               SET (latitude, longitude, elevation_m, depth_m, derivative, response)
                 = (NULL, NULL, NULL, NULL, NULL, NULL)
               WHERE file_id = (SELECT max(id) FROM core.file)"""
        )
    ingest("b.csv", "network,station,lat,lon,elev,channel,azimuth\nQQ,ONE,10,20,500,BHE,95\n")
    assert "Note" not in ingest("a.xml", data)
    assert sorted(ingest.channels()) == ["(0,10,500,0,1,6,t)", "(95,10,500,,,,f)"]
    assert "already there" in ingest("a.xml", data)


def test_sensors_follow_a_corrected_station(ingest):
    ingest("a.xml", stationxml(channel_of(depth_m=100)))
    ingest("b.csv", "network,station,lat,lon,elev\nQQ,ONE,10.5,20,700\n")
    assert ingest.channels() == ["(0,10.5,600,100,,,f)"]


def test_a_curve_in_a_workbook_needs_its_station(ingest, module_lab):
    data = workbook(curve=[["period", "group velocity"], [20, 2.9], [40, 3.4]])
    assert "--station" in ingest("a.xlsx", data, status=1)
    ingest("a.xlsx", data, "--station", "QQ.CURVE")
    assert module_lab.column("SELECT type FROM core.station_velocity") == ["group"] * 2
