"""Recognising and reading the files that describe stations and events, apart from tables."""

from rfdb.formats.records import Contents
from rfdb.formats.xml import read_quakeml, read_stationxml, xml_root

# Parsed text takes many times its size.
_MAX_XML_BYTES = 5 * 10**8


def metadata_size_limit(head: bytes, name: str = "") -> int | None:
    """The most bytes that such a file may have, or None if it does not start as one."""
    return _MAX_XML_BYTES if xml_root(head) else None


def read_metadata(data: bytes, name: str = "") -> Contents | None:
    """None if the file is of no such format."""
    if root := xml_root(data):
        return read_quakeml(data) if root == "quakeml" else read_stationxml(data)
    return None
