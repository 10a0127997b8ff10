"""StationXML and QuakeML."""

import re

from rfdb.formats._event_xml import quakeml_contents
from rfdb.formats._stationxml import stationxml_contents
from rfdb.formats.records import Contents

_ROOT = re.compile(rb"<(?:[\w.-]+:)?(FDSNStationXML|quakeml)[\s>]")


def xml_root(data: bytes) -> str | None:
    """'FDSNStationXML' or 'quakeml', if the data start as one of them, in UTF-8 or UTF-16."""
    head = data[:8192].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    match = _ROOT.search(head) if head.startswith(b"<") else None
    return match[1].decode() if match else None


def read_stationxml(data: bytes) -> Contents:
    return stationxml_contents(data)


def read_quakeml(data: bytes) -> Contents:
    return quakeml_contents(data)
