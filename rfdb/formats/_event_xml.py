"""Events in QuakeML and SeisComP's XML. Values that would cost ObsPy more are mended first."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import obspy
from lxml import etree
from obspy.core.event import Event
from obspy.core.event.header import EventType

from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM
from rfdb.formats._events import catalogue_contents
from rfdb.formats._file_bytes import Data
from rfdb.formats._notes import Notes
from rfdb.formats._parts import PartReader, XmlParts, xml_in_pieces
from rfdb.formats.records import Contents

_NOT_FINITE = {"nan", "inf", "-inf", "+inf", "infinity", "-infinity"}
_USED_NUMBERS = ("latitude", "longitude", "depth", "mag", "magnitude")
# ObsPy would spend much of its time on these, of which nothing is kept.
_UNUSED = (
    *("amplitude", "focalMechanism", "stationMagnitude", "stationMagnitudeContribution"),
    *("comment", "creationInfo", "description", "originUncertainty", "quality"),
)


def quakeml_contents(data: Data) -> Contents:
    notes: list[str] = []
    events = _events(xml_in_pieces(data, "event", "quakeml"), "QUAKEML", notes)
    contents = catalogue_contents(events, notes, len(data))
    depths_km = [origin.depth_km for origin in contents.origins if origin.depth_km]
    is_telling = len(depths_km) >= 3 or any((o.magnitude or 0) >= 5 for o in contents.origins)
    if depths_km and is_telling and max(depths_km) < MAX_SOURCE_DEPTH_KM / 1000:
        contents.notes.append("every depth is under 800 m; QuakeML takes metres, not km")
    return contents


def xml_events(root: etree._Element, obspy_format: str) -> Contents:
    notes: list[str] = []
    return catalogue_contents(_events([root], obspy_format, notes), notes)


def _events(
    roots: Iterable[etree._Element], obspy_format: str, notes: list[str]
) -> Iterator[Event]:
    mended, reader = Notes(), PartReader(obspy_format.lower(), notes)
    for root in roots:
        if obspy_format == "QUAKEML":
            etree.strip_elements(root, *("{*}" + tag for tag in _UNUSED))
        parts = XmlParts(root, "*/{*}event")
        for event in parts.elements:
            _mend_type(event, mended, is_quakeml=obspy_format == "QUAKEML")
        _drop_bad_numbers(root, mended)
        yield from reader.read(parts.elements, partial(_read, parts, obspy_format), _name)
    reader.finish()
    notes[:0] = mended.lines()


def _read(parts: XmlParts, obspy_format: str, some: Sequence[etree._Element]) -> list[Event]:
    events = obspy.read_events(io.BytesIO(parts.document(some)), format=obspy_format)
    if len(events) < len(some):
        raise ValueError("ObsPy passes over it")
    return list(events)


def _name(element: etree._Element) -> str:
    """Of the event that holds an element. SeisComP keeps origins outside their events."""
    holders = [element, *element.iterancestors("{*}event", "{*}origin")]
    return str(holders[-1].get("publicID", "an event without an id"))


def _mend_type(event: etree._Element, notes: Notes, is_quakeml: bool) -> None:
    """ObsPy drops an event whose type it does not know. Only a withdrawal matters here."""
    for element in event.findall("{*}type"):
        kind = (element.text or "").strip().lower().replace("_", " ")
        if kind == "not existing":
            element.text = kind
            continue
        event.remove(element)
        if is_quakeml and kind not in ("", "null") and kind not in EventType:
            notes.add(_name(event), f"kept, although '{kind}' is no event type of QuakeML")


def _drop_bad_numbers(root: etree._Element, notes: Notes) -> None:
    for element in list(root.iter(etree.Element)):
        text, parent = (element.text or "").strip(), element.getparent()
        if not text or parent is None:
            continue
        quantity = parent.tag.rpartition("}")[2]
        if element.tag.endswith("value") and quantity in _USED_NUMBERS and not _is_number(text):
            notes.add(_name(element), f"a {quantity} of '{text[:20]}' is passed over")
            parent.remove(element)
        elif text.lower() in _NOT_FINITE:
            parent.remove(element)


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
