"""Recognising and reading the files of stations and events, and tables that need their name."""

import codecs
import io
import re
import zipfile
from collections.abc import Callable
from functools import partial

from rfdb.errors import BadFileError, UsageError
from rfdb.formats import _bulletins, _path_times, _pole_zero, _seed, _seiscomp, _surfatt
from rfdb.formats._event_xml import quakeml_contents
from rfdb.formats._events import catalogue_contents
from rfdb.formats._file_bytes import Data
from rfdb.formats._notes import cause_of
from rfdb.formats._parts import damaged, read_in_parts
from rfdb.formats._sheets import read_workbook
from rfdb.formats._stationxml import stationxml_contents
from rfdb.formats.dispersion import _read_curve, read_paths
from rfdb.formats.records import Contents, NotImported
from rfdb.formats.tables import READERS, table_format
from rfdb.formats.text import MAX_TABLE_BYTES, decode_text
from rfdb.formats.xml import xml_root

# StationXML and QuakeML are parsed piece by piece.
_MAX_XML_BYTES = 5 * 10**8
# A bulletin's text is held, and its events are parsed a few at a time.
_MAX_BULLETIN_BYTES = 5 * 10**7
# ObsPy parses these as a whole, which takes many times their size.
_MAX_PARSED_BYTES = 10**7
_MAX_UNPACKED_WORKBOOK_BYTES = 2 * 10**8
# Only the headers of a full SEED volume are parsed.
_MAX_SEED_BYTES = 4 * 10**9
_HEAD_BYTES = 8192
_ZIP, _ZIPPED_SUFFIXES = b"PK\x03\x04", (".xlsx", ".xlsm", ".csz")
_OTHER_XML: dict[str, Callable[[bytes], Contents]] = {
    r"<(\w+:)?seiscomp\s[^>]*seiscomp3?-schema": _seiscomp.read_seiscomp,
    r"<(\w+:)?inventory\s[^>]*/ns/Inventory/": _seiscomp.read_arclink,
    r"<xseed[\s>]": partial(_seed.read_headers, format_name="XSEED"),
}

_Reader = Callable[[bytes], Contents]


def metadata_size_limit(head: bytes, name: str = "") -> int | None:
    """The most bytes that such a file may have, or None if it does not start as one."""
    if xml_root(head):
        return _MAX_XML_BYTES
    if _seed.SEED_START.match(head):
        return _MAX_SEED_BYTES
    if head.startswith(_ZIP):
        return MAX_TABLE_BYTES if name.lower().endswith(_ZIPPED_SUFFIXES) else None
    if (text := _as_text(head)) is None:
        return None
    if _surfatt.is_surfatt(text) or _path_times.is_path_times(text):
        return MAX_TABLE_BYTES
    if not _text_reader(head, text, name):
        return None
    bulletin = _bulletins.bulletin_of(text)
    return _MAX_BULLETIN_BYTES if bulletin and bulletin.opening else _MAX_PARSED_BYTES


def read_metadata(data: Data, name: str = "") -> Contents | None:
    """None if the file is of no such format. A dispersion curve still needs its station."""
    head = data[:_HEAD_BYTES]
    if root := xml_root(head):
        return quakeml_contents(data) if root == "quakeml" else stationxml_contents(data)
    if _seed.SEED_START.match(head):
        return _seed.read_volume(data, _MAX_PARSED_BYTES)
    if head.startswith(_ZIP):
        return _read_zipped(data[:], name)
    if (text := _as_text(head)) is None:
        return None
    try:
        if read := _text_reader(head, text, name):
            return read(data[:])
        return _read_named_table(data, name)
    except UsageError as error:
        raise BadFileError(str(error).rstrip(".")) from None


def _as_text(head: bytes) -> str | None:
    """None for binary data. Waveforms go no further than this."""
    start = head[:256]
    if b"\0" in start and not start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        halves = sorted((start[0::2], start[1::2]), key=lambda half: half.count(0))
        is_utf16 = 0 not in halves[0] and not any(halves[1])
        if not is_utf16:
            return None
    return decode_text(head.removeprefix(codecs.BOM_UTF8))


def _text_reader(head: bytes, text: str, name: str) -> _Reader | None:
    if text.lstrip().startswith("<"):
        for pattern, read in _OTHER_XML.items():
            if re.search(pattern, text):
                return read
    if _seed.RESP_LINE.search(text):
        return lambda data: _seed.read_resp(decode_text(data))
    if _pole_zero.is_pole_zero(text):
        return lambda data: _pole_zero.read_pole_zero(decode_text(data), name)
    bulletin = _bulletins.bulletin_of(text)
    # Columns of numbers under a header of their own are a table.
    if bulletin is None or (bulletin.obspy_format == "ZMAP" and table_format(head)):
        return None
    return lambda data: _bulletins.read_bulletin(decode_text(data), bulletin)


def _read_named_table(data: Data, name: str) -> Contents | None:
    """The tables whose file name may say which velocity they hold."""
    head = data[:_HEAD_BYTES]
    if _surfatt.is_surfatt(_as_text(head) or ""):
        return _surfatt.read_surfatt(data[:], name)
    if _path_times.is_path_times(_as_text(head) or ""):
        return _path_times.read_path_times(data[:], name)
    if (kind := table_format(head)) == "paths":
        return read_paths(data[:], name)
    return _read_curve(data[:], name) if kind == "surf96" else None


def _read_sheet(data: bytes, name: str) -> Contents | None:
    if (kind := table_format(data[:_HEAD_BYTES])) in READERS and kind != "paths":
        return READERS[kind](data)
    return _read_named_table(data, name)


def _read_zipped(data: bytes, name: str) -> Contents | None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            sizes_bytes = {entry.filename: entry.file_size for entry in packed.infolist()}
    except zipfile.BadZipFile as error:
        raise damaged("workbook", cause_of(error)) from None
    limit = _MAX_PARSED_BYTES if "events.csv" in sizes_bytes else _MAX_UNPACKED_WORKBOOK_BYTES
    if sum(sizes_bytes.values()) > limit:
        raise BadFileError(f"it unpacks to over {limit // 10**6} MB; split it, or save it as CSV")
    if "events.csv" in sizes_bytes:
        notes: list[str] = []
        events = read_in_parts(
            [data], lambda _: _bulletins.read_named(data, "CSZ"), repr, "CSZ", notes
        )
        return catalogue_contents(events, notes)
    if "[Content_Types].xml" not in sizes_bytes:
        raise NotImported("a spreadsheet; save its sheet as CSV")
    return read_workbook(data, name, _read_sheet)
