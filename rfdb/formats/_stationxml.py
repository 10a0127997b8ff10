"""StationXML, part by part. ObsPy refuses a whole file for one value, so it gets only responses."""

import hashlib
import io
import math
from collections.abc import Iterator
from dataclasses import replace

import obspy
from lxml import etree

from rfdb.formats._file_bytes import Data
from rfdb.formats._notes import Notes, cause_of, warnings_into
from rfdb.formats._parts import xml_in_pieces
from rfdb.formats._responses import Gain, Gains
from rfdb.formats._sites import Dates, GivenChannel, GivenStation, Place, inventory_contents
from rfdb.formats.records import Contents

# What ObsPy writes for a station or channel that it has read from a RESP file.
_INVENTED, _INVENTED_DEPTH_M = Place(0, 0, 123456), 123456
_MAX_KNOWN_RESPONSES = 5000
_PLACE = b"<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation>"
_AROUND_RESPONSE = (
    b'<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.0">'
    b'<Source>-</Source><Created>2000-01-01</Created><Network code="-"><Station code="-">'
    + _PLACE
    + b'<Site><Name>-</Name></Site><Channel code="-" locationCode="">'
    + _PLACE
    + b"<Depth>0</Depth>%s</Channel></Station></Network></FDSNStationXML>"
)


def stationxml_contents(data: Data) -> Contents:
    notes = Notes()
    return inventory_contents(_stations(data, notes), notes, len(data))


def _stations(data: Data, notes: Notes) -> Iterator[GivenStation]:
    responses = _Responses()
    roots = xml_in_pieces(data, "Station", "stationxml")
    for network in (own for root in roots for own in root.iterfind("{*}Network")):
        code, dates_s = _code(network), _dates_s(network)
        if any(math.isnan(date_s or 0) for date_s in dates_s):
            notes.add(f"network {code}", "its dates cannot be read, and are taken as unknown")
            dates_s = (None, None)
        for station in network.iterfind("{*}Station"):
            channels = [
                _channel(channel, responses)
                for channel in station.iterfind("{*}Channel")
                if channel.attrib or len(channel)
            ]
            place = _place(station)
            is_invented = _written_place(station) == _INVENTED
            yield GivenStation(
                code, _code(station), dates_s, _dates_s(station), place, channels, is_invented
            )


def _channel(element: etree._Element, responses: "_Responses") -> GivenChannel:
    depth_m = _number(element, "Depth")
    return GivenChannel(
        element.get("locationCode", ""),
        _code(element),
        _dates_s(element),
        _place(element),
        None if depth_m == _INVENTED_DEPTH_M else depth_m,
        _number(element, "Azimuth"),
        _number(element, "Dip"),
        responses.gain(element.find("{*}Response"), _number(element, "SampleRate")),
    )


def _code(element: etree._Element) -> str:
    return str(element.get("code", "")).strip()


def _number(element: etree._Element, tag: str) -> float | None:
    if not (text := element.findtext("{*}" + tag, "").strip()):
        return None
    try:
        return float(text)
    except ValueError:
        return math.nan


def _place(element: etree._Element) -> Place:
    place = _written_place(element)
    return Place() if place == _INVENTED else place


def _written_place(element: etree._Element) -> Place:
    return Place(*(_number(element, tag) for tag in ("Latitude", "Longitude", "Elevation")))


def _dates_s(element: etree._Element) -> Dates:
    return _time_s(element.get("startDate", "")), _time_s(element.get("endDate", ""))


def _time_s(text: str) -> float | None:
    if not text.strip():
        return None
    try:
        return float(obspy.UTCDateTime(text).timestamp)
    except (TypeError, ValueError, OverflowError):
        return math.nan


class _Responses:
    """Most channels of a network share a few responses, and each is parsed once."""

    def __init__(self) -> None:
        self._gains = Gains()
        self._known: dict[tuple[bytes, float | None], Gain] = {}

    def gain(self, element: etree._Element | None, sampling_rate_hz: float | None) -> Gain:
        if element is None or not len(element):
            return Gain()
        key = hashlib.sha256(etree.tostring(element)).digest(), sampling_rate_hz
        if key not in self._known:
            if len(self._known) >= _MAX_KNOWN_RESPONSES:
                self._gains, self._known = Gains(), {}
            self._known[key] = self._read(element, sampling_rate_hz)
        return self._known[key]

    def _read(self, element: etree._Element, sampling_rate_hz: float | None) -> Gain:
        remarks: list[str] = []
        try:
            document = io.BytesIO(_AROUND_RESPONSE % etree.tostring(element, with_tail=False))
            with warnings_into(remarks):
                inventory = obspy.read_inventory(document, format="STATIONXML")
            gain = self._gains.of(inventory[0][0][0].response, sampling_rate_hz)
        except Exception as error:  # ObsPy raises many types for a broken response
            remarks = [f"its response cannot be read ({cause_of(error)}), and is taken as unknown"]
            # The overall sensitivity may still be sound.
            stages = element.findall("{*}Stage")
            for stage in stages:
                element.remove(stage)
            gain = self._read(element, sampling_rate_hz) if stages else Gain()
        return replace(gain, remarks=(*remarks, *gain.remarks))
