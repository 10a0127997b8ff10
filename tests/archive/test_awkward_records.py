"""Metadata, headers and names as they come from the field. One ingest and one run serve all."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

from rfdb.archive.queries import Selection
from rfdb.export import export
from rfdb.formats.sac import Sac, encode_sac
from rfdb.ingest.renaming import Rename
from tests import recordings as made
from tests.formats.test_dialects import UNIT_PEAK
from tests.formats.test_dialects import write as write_rf
from tests.recordings import QUAKE, ZNE, Site, record

ONSET, BACK_AZIMUTH, _ = made.geometry(made.SITE, QUAKE)
ZRT = {
    "BHZ": (0, -90),
    "BHR": ((BACK_AZIMUTH + 180) % 360, 0),
    "BHT": ((BACK_AZIMUTH - 90) % 360, 0),
}
ODD_CODES = ("O'B\"R", "A B", "A/B", "../..", "5%s", "MÜN")
ODD_EXPERIMENT = 'l\'été/%(x)s "2"; --'
# At 18.8°, where P is triplicated, and at 130°, where there is PP and no P.
NEAR, FAR = made.Quake(1, 26.2, 10), made.Quake(2, -30, 130)


def edit_sac(folder, change):
    for path in folder.iterdir():
        sac = SACTrace.read(path)
        change(sac)
        sac.write(str(path))


def located(stream, location):
    for trace in stream:
        trace.stats.location = location
    return stream


@pytest.fixture(scope="module")
def field(module_lab):
    lab, data = module_lab, module_lab.folder / "data"
    made.write_quakeml(data / "events.xml")
    made.write_quakeml(data / "rival.xml", [replace(QUAKE, shift_s=0.001)], "smi:other/event")

    def sac(code, stream=None, **options):
        return made.write_sac(data / code, stream or record(Site(code)), Site(code), **options)

    def miniseed(code, stream=None, **metadata):
        made.write_stationxml(data / f"{code}.xml", [Site(code)], **metadata)
        made.write_miniseed(data / f"{code}.mseed", stream or record(Site(code)))

    miniseed("PLAIN")
    miniseed("TWICE", epochs=[(ONSET - 1e6, None, ZNE)] * 2)
    turned = ZNE | {"BHN": (40, 0), "BHE": (130, 0)}
    miniseed("LAPS", epochs=[(None, ONSET + 300, turned), (ONSET - 600, None, ZNE)])
    miniseed("LOC", located(record(Site("LOC")), "00"))
    miniseed("NONET", record(Site("NONET", network="")))
    sac("R250", record(Site("R250"), rate=250.0))
    sac("ZRT", record(Site("ZRT"), channels=ZRT), channels=ZRT)
    stale = ZRT | {"BHR": (0, 0), "BHT": (90, 0)}
    sac("STALE", record(Site("STALE"), channels=ZRT), channels=stale)
    edit_sac(sac("FROM_O"), lambda sac: setattr(sac, "reftime", QUAKE.time))
    sac("PICK", a=92.0)
    sac("ASTRAY", a=5000.0)
    sac("EAST", stlo=10.0 - 360, evlo=60.0 - 360)
    for number, code in enumerate(ODD_CODES):
        folder = made.write_sac(data / f"{number} 'ö' %s", record(), stel=500.0 + number)
        for path in folder.iterdir():
            path.write_bytes(path.read_bytes().replace(b"AAA     ", code.encode().ljust(8)))

    lab.first_report = lab.ingest(data, experiment=ODD_EXPERIMENT)
    lab.run("prf", "gauss_a=2.5", experiment=ODD_EXPERIMENT)
    lab.first_rejections = {row.station: row for row in lab.sql("SELECT * FROM rejections")}
    lab.first_warnings = dict(lab.sql("SELECT station, warning FROM receiver_functions"))
    renames = Rename.parse("network:--=NT"), Rename.parse("location:00=--")
    lab.ingest(data / "LOC.mseed", data / "NONET.mseed", experiment=ODD_EXPERIMENT, renames=renames)
    lab.update()
    return lab


def radial(lab, station):
    """There is one, though two catalogues and the SAC headers list the earthquake."""
    query = "SELECT * FROM receiver_functions WHERE station = %(code)s AND component = 'R'"
    (row,) = lab.sql(query, code=station)
    return row


@pytest.mark.parametrize(
    "station", ["TWICE", "LAPS", "R250", "ZRT", "FROM_O", "PICK", "ASTRAY", "EAST", *ODD_CODES]
)
def test_each_gives_the_plain_records_receiver_function(field, station):
    assert radial(field, station).samples == pytest.approx(radial(field, "PLAIN").samples, abs=2e-3)


def test_repeated_epochs_are_one_and_overlapping_ones_are_reported(field):
    assert field.count("channels WHERE station = 'TWICE'") == 3
    notes = [note for note in field.first_report.notes if "its epochs overlap" in note]
    assert [note.split(": ")[1] for note in notes] == ["NT.LAPS..BHN", "NT.LAPS..BHE"]


def test_blank_codes_match_no_others_until_they_are_mapped(field):
    assert "location '00' and StationXML ''" in field.first_warnings["LOC"]
    for station in ("LOC", "NONET"):
        assert radial(field, station).samples == pytest.approx(radial(field, "PLAIN").samples)


def test_rotated_channels_with_their_old_azimuths_are_not_rotated_again(field):
    skipped = {path.name[-3:]: reason for path, reason in field.first_report.skipped}
    assert skipped.keys() == {"BHR", "BHT"}
    assert "seems rotated" in skipped["BHR"]
    assert field.first_rejections["STALE"].step == "components"


def test_a_pick_is_kept_beside_the_predicted_onset(field):
    row = radial(field, "PICK")
    assert row.picked_onset.timestamp() == pytest.approx(ONSET.timestamp + 2, abs=2e-3)
    assert row.predicted_onset == radial(field, "PLAIN").predicted_onset


@pytest.mark.parametrize("delta_s", [0.004, 0.0040000007, 0.0039999997])
def test_a_single_precision_interval_is_made_exact(delta_s):
    assert Sac.parse(encode_sac({"delta": delta_s, "b": 0}, np.zeros(9))).dt_s == 1 / 250


@pytest.mark.parametrize("dialect", ["rf", "seispy"])
def test_odd_codes_are_exported_apart_and_inside_the_folder(field, dialect):
    folder = field.folder / dialect
    paths = export(field.archive, "prf", Selection(ODD_EXPERIMENT), folder, dialect=dialect)
    assert {path.resolve().parent.parent for path in paths} == {folder.resolve()}
    radials = [Sac.parse(path.read_bytes()) for path in folder.glob("*/*_R.sac")]
    assert {sac.texts["kstnm"] for sac in radials} >= set(ODD_CODES)


def test_the_phase_is_a_parameter_and_a_triplication_is_marked(field):
    site, folder = Site("RANGE"), field.folder / "range"
    made.write_array(folder, [site], [NEAR, FAR])
    stream = record(site, FAR)
    direct_s = made.geometry(site, FAR)[0] - FAR.time
    distance_deg = obspy.geodetics.locations2degrees(45, 10, FAR.latitude, FAR.longitude)
    pp_s = made.TauPyModel("ak135").get_travel_times(30, distance_deg, ["PP"])[0].time
    for trace in stream:
        trace.stats.starttime += pp_s - direct_s
    field.ingest(folder, made.write_miniseed(field.folder / "pp", stream), experiment="range")
    field.run("prf", "gauss_a=2.5", "distance_deg=15,150", experiment="range")
    assert "P is triplicated" in radial(field, "RANGE").warning
    assert field.column("SELECT step FROM rejections WHERE station = 'RANGE'") == ["no arrival"]
    field.run("prf", "gauss_a=2.5", "distance_deg=100,150", "phase=PP", experiment="range")
    assert radial(field, "RANGE").samples == pytest.approx(radial(field, "PLAIN").samples, abs=0.01)


@pytest.fixture(scope="module")
def uneven(module_lab):
    """Three imports, of which one is cut short and one starts later at half the rate."""
    folder = module_lab.folder / "uneven"
    folder.mkdir()
    for number, (samples, axis) in enumerate(
        [(UNIT_PEAK, {}), (UNIT_PEAK[:700], {}), (UNIT_PEAK[100::2], {"b": 10.0, "delta": 0.1})]
    ):
        sac = SACTrace.read(write_rf(folder / str(number), "rf", evla=10 + number, **axis))
        sac.data = samples.astype(">f4")
        sac.write(str(folder / str(number)))
    module_lab.ingest(folder, experiment="uneven", gauss_a=2.5)
    return module_lab


def test_a_short_import_spoils_no_stack(uneven):
    uneven.run("stack", "moveout_slowness_s_km=none", experiment="uneven")
    (stack,) = uneven.sql("SELECT * FROM stacks WHERE back_azimuth_deg IS NULL")
    time_s = stack.start_s + stack.dt_s * np.arange(len(stack.samples))
    assert (stack.n_traces, time_s[-1] > 24) == (3, True)
    assert stack.samples == pytest.approx(made.pulses(made.RADIAL_SPIKES, time_s), abs=2e-3)


def test_seispy_gets_one_time_axis_for_a_station(uneven):
    """It takes the first file's for all."""
    folder = uneven.folder / "one-axis"
    export(uneven.archive, "prf", Selection("uneven"), folder, dialect="seispy")
    first, *others = map(SACTrace.read, folder.glob("*/*.sac"))
    assert [(sac.b, sac.delta, sac.npts) for sac in others] == [(-5, first.delta, first.npts)] * 2
    for sac in others:
        assert sac.data == pytest.approx(first.data, abs=2e-3)
