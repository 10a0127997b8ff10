"""ObsPy's own sample files of stations and events, read where they are installed."""

import warnings
from pathlib import Path

import numpy as np
import obspy
import pytest

from rfdb.errors import BadFileError
from rfdb.formats.records import NotImported
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ
from tests.formats.test_metadata_formats import read

pytestmark = pytest.mark.study

INVENTORIES = {
    "STATIONXML": ["stationxml/IRIS*.xml", "stationxml/stationxml_*", "stationtxt/BW_RJOB.xml"],
    "SEED": ["xseed/*.dataless", "xseed/dataless.seed.[BI]*[A-Z]", "xseed/arclink_full.seed"],
    "XSEED": ["xseed/dataless.seed.*.xml"],
    "RESP": ["xseed/RESP.[AJSX]*", "xseed/RESP.B[KW]*", "xseed/*.resp", "sac/RESP*"],
    "SCML": ["seiscomp/EB_response_sc3ml", "seiscomp/channel_level.sc3ml", "seiscomp/sc3ml_empty*"],
    "INVENTORYXML": ["arclink/arclink_afc.xml", "arclink/arclink_inventory*"],
    "STATIONTXT": ["stationtxt/[clsu]*_fdsn.txt", "stationtxt/[cs]*endtime.txt"],
}
CATALOGUES = {
    "QUAKEML": ["quakeml/*s_events.xml", "quakeml/preferred.xml", "quakeml/qml-*", "nlloc/*.qml"],
    "SCML": ["seiscomp/iris_events.sc3ml", "seiscomp/westaus_events_*"],
    "NDK": ["ndk/[Cm]*.ndk"],
    "CMTSOLUTION": ["cmtsolution/*"],
    "NORDIC": ["nordic/0*", "nordic/*.out", "nordic/dos*", "nordic/sfile_[hlos]*"],
    "ZMAP": ["zmap/*.txt"],
    "IMS10BULLETIN": ["iaspei/*.isf", "iaspei/*.txt"],
    "GSE2": ["gse2/bulletin/gse_2.0_2*", "gse2/bulletin/gse_2.0_standard.txt"],
    "NLLOC_HYP": ["nlloc/*.hyp"],
    "MCHEDR": ["pde/*"],
    "FNETMT": ["nied/FNET*"],
    "SCARDEC": ["scardec/*"],
    "EVT": ["sh/*.evt"],
    "FOCMEC": ["focmec/*"],
    "HYPODDPHA": ["hypodd/*"],
    "CSV": ["csv/catalog.csv"],
    "EVENTTXT": ["csv/events.txt"],
}
REFUSED = {
    "arclink_inventory_poly.xml": "responsePolynomial",
    "nlloc_custom.hyp": "latitude and longitude",
    "nlloc_post_version_6.hyp": "latitude and longitude",
    "nlloc_rejected.hyp": "no accepted origin",
    "tele1.evt": "no accepted origin",
    "focmec": "no origin",
}


def samples(patterns):
    """Those that are stored, with their contents. The others must be refused with their cause."""
    root, paths = Path(obspy.__path__[0], "io"), []
    for pattern in patterns:
        paths += sorted(root.glob(pattern.replace("/", "/tests/data/", 1)))
    if not paths:
        pytest.skip("this ObsPy was installed without its sample files")
    for path in paths:
        if cause := REFUSED.get(path.name) or REFUSED.get(path.parts[-4]):
            with pytest.raises((BadFileError, NotImported), match=cause):
                read(path.read_bytes(), path.name)
        else:
            yield path, read(path.read_bytes(), path.name)


@pytest.mark.parametrize("name", INVENTORIES)
def test_channels_are_as_obspy_reads_them(name):
    for path, contents in samples(INVENTORIES[name]):
        with warnings.catch_warnings(action="ignore"):
            inventory = obspy.read_inventory(path, name)
        theirs = [(s, c) for network in inventory for s in network for c in s]
        theirs = [(s, c) for s, c in theirs if not c.end_date or c.start_date < c.end_date]
        ours = [(s, c) for s in contents.stations for c in s.channels]
        assert len(ours) == len(theirs), path
        assert {s.station for s in contents.stations} == {s.code for n in inventory for s in n}
        own = {(s.station, c.location, c.channel, c.start_s): (s, c) for s, c in ours}
        for station, channel in theirs:
            location = channel.location_code.strip("? ")
            site, epoch = own[station.code, location, channel.code, channel.start_date.timestamp]
            assert (epoch.azimuth_deg, epoch.dip_deg) == (channel.azimuth, channel.dip), path
            if name == "RESP":
                assert (site.position, epoch.position) == (None, None)
            elif channel.latitude and channel.longitude:
                assert epoch.position.point == (channel.latitude, channel.longitude), path
            if epoch.response:
                assert_same_response(epoch, channel.response, contents.notes)
            elif epoch.derivative is not None and channel.response.response_stages:
                assert any("response" in note for note in contents.notes), path


def assert_same_response(epoch, response, notes):
    with warnings.catch_warnings(action="ignore"):
        expected = response.get_evalresp_response_for_frequencies(
            RESPONSE_FREQUENCIES_HZ[:80], "DISP", hide_sensitivity_mismatch_warning=True
        )
    log_amplitude, phase = np.reshape(epoch.response, (2, -1))[:, :80]
    ratio = np.exp(log_amplitude + 1j * phase) / expected
    if any("lost a minus sign" in note for note in notes):
        ratio *= np.sign(ratio.real)
    np.testing.assert_allclose(ratio, 1, atol=1e-3)


@pytest.mark.parametrize("name", CATALOGUES)
def test_events_are_as_obspy_reads_them(name):
    for path, contents in samples(CATALOGUES[name]):
        with warnings.catch_warnings(action="ignore"):
            events = obspy.read_events(path, name)
        events = [event for event in events if any(o.latitude is not None for o in event.origins)]
        assert len(contents.origins) == len(events), path
        for ours, event in zip(contents.origins, events, strict=True):
            origin = event.preferred_origin() or event.origins[0]
            if name in ("NDK", "CMTSOLUTION"):
                (origin,) = (each for each in event.origins if each.origin_type == "hypocenter")
            assert ours.time_s == pytest.approx(origin.time.timestamp, abs=1e-3), path
            assert ours.epicentre.point == pytest.approx((origin.latitude, origin.longitude))
            if origin.depth is not None:
                assert ours.depth_km == pytest.approx(origin.depth / 1000), path
            sizes = [m.mag for m in event.magnitudes if m.mag is not None]
            assert ours.magnitude in (sizes or [None]), path
