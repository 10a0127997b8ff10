"""Stations in SEED, XSEED and RESP, from ObsPy's blockettes, which hold no invented values."""

import io
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from obspy import UTCDateTime
from obspy.io.xseed import Parser
from obspy.io.xseed.blockette import Blockette

from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import Data
from rfdb.formats._notes import Notes, cause_of, warnings_into
from rfdb.formats._parts import damaged, read_in_parts
from rfdb.formats._responses import Gain, Gains
from rfdb.formats._sites import GivenChannel, GivenStation, Place, inventory_contents
from rfdb.formats.records import Contents

SEED_START = re.compile(rb"000001V 0(10|08|05)")
RESP_LINE = re.compile(r"^B050F03 +Station:", re.MULTILINE)
_DATA_RECORD, _SHORTEST_RECORD_BYTES = re.compile(rb"\d{6}[DRQM][ \0]"), 256
_LONGEST_RECORD_BYTES = 2**15
_STATION, _STATION_COMMENT, _CHANNEL = 50, 51, 52


def read_volume(data: Data, max_header_bytes: int) -> Contents:
    """The stations of a SEED volume. Bad headers do not cost a full volume its waveforms."""
    # ObsPy takes only whole records.
    head = data[: max_header_bytes - max_header_bytes % _LONGEST_RECORD_BYTES]
    starts = range(0, len(head), _SHORTEST_RECORD_BYTES)
    data_start = next((start for start in starts if _DATA_RECORD.match(head, start)), None)
    if data_start is None and len(data) > len(head):
        raise BadFileError(
            f"its SEED headers are over {max_header_bytes // 10**6} MB; convert them to StationXML"
        )
    try:
        return read_headers(head, "SEED")
    except BadFileError as error:
        if data_start is None:
            raise
        return Contents("stationxml", notes=[f"its headers give no station: {error}"])


def read_headers(data: bytes, format_name: str) -> Contents:
    """Of SEED or XSEED."""
    remarks: list[str] = []
    try:
        with warnings_into(remarks):
            parser = Parser(io.BytesIO(data))
    except Exception as error:  # ObsPy raises many types for a broken volume
        raise damaged(format_name, cause_of(error)) from error
    return _contents([parser], format_name, remarks)


def read_resp(text: str) -> Contents:
    fields = "".join(re.findall(r"(?m)^B\d{3}F.*\n", text + "\n"))
    parts = [part for part in re.split(r"(?m)^(?=B050F03)", fields) if part]
    remarks: list[str] = []
    parsers = read_in_parts(
        parts, lambda some: list(map(_parse_resp, some)), _codes, "RESP", remarks
    )
    return _contents(parsers, "RESP", remarks)


def _parse_resp(text: str) -> Parser:
    # Given as text, ObsPy would take anything that holds :// for an address to download.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "resp")
        path.write_bytes(text.encode("ascii", "replace"))
        return Parser(str(path))


def _codes(part: str) -> str:
    return " ".join(re.findall(r"(?m)^B05(?:0F03|2F04) +\w+: *(\S+)", part)) or "a response"


def _contents(parsers: list[Parser], format_name: str, remarks: list[str]) -> Contents:
    gains = Gains()
    stations = [
        station for parser in parsers for station in _stations(parser, gains, format_name == "RESP")
    ]
    if not stations:
        raise damaged(format_name, "it describes no station")
    contents = inventory_contents(stations, Notes())
    contents.notes += remarks
    return contents


def _stations(parser: Parser, gains: Gains, is_resp: bool) -> Iterator[GivenStation]:
    for blockettes in parser.stations:
        headers = [b for b in blockettes if b.id == _STATION]
        if not headers:
            continue
        groups: list[list[Blockette]] = []
        for blockette in blockettes:
            if blockette.id == _CHANNEL:
                groups.append([])
            if groups and blockette.id not in (_STATION, _STATION_COMMENT):
                groups[-1].append(blockette)
        channels = [_channel(parser, group, gains, is_resp) for group in groups]
        first, last = headers[0], headers[-1]
        place = _place(last)
        yield GivenStation(
            _text(last, "network_code"),
            _text(last, "station_call_letters"),
            (None, None),
            (_time_s(first, "start_effective_date"), _time_s(last, "end_effective_date")),
            place,
            channels,
            only_responses=is_resp
            or all(p == Place() for p in (place, *(c.place for c in channels))),
        )


def _channel(parser: Parser, group: list[Blockette], gains: Gains, is_resp: bool) -> GivenChannel:
    header, remarks = group[0], list[str]()
    try:
        with warnings_into(remarks):
            response = parser.get_response_for_channel(group, epoch_str="") if group[1:] else None
        gain = gains.of(response, _number(header, "sample_rate"))
    except Exception as error:  # ObsPy raises many types for a broken response
        remarks = [f"its response cannot be read ({cause_of(error)}), and is taken as unknown"]
        gain = Gain()
    place = _place(header)
    azimuth_deg, dip_deg = _number(header, "azimuth"), _number(header, "dip")
    return GivenChannel(
        # RESP writes a blank location as ??.
        _text(header, "location_identifier").strip("?"),
        _text(header, "channel_identifier"),
        (_time_s(header, "start_date"), _time_s(header, "end_date")),
        place,
        None if is_resp and place == Place() else _number(header, "local_depth"),
        azimuth_deg,
        dip_deg,
        replace(gain, remarks=(*remarks, *gain.remarks)),
    )


def _field(blockette: Blockette, name: str) -> Any:
    return getattr(blockette, name, None)


def _text(blockette: Blockette, name: str) -> str:
    return str(_field(blockette, name) or "").strip(" \0")


def _number(blockette: Blockette, name: str) -> float | None:
    value = _field(blockette, name)
    return float(value) if isinstance(value, int | float) else None


def _time_s(blockette: Blockette, name: str) -> float | None:
    value = _field(blockette, name)
    return float(value.timestamp) if isinstance(value, UTCDateTime) else None


def _place(blockette: Blockette) -> Place:
    """The fields cannot be left empty, so 0, 0 means that it is unknown."""
    place = Place(*(_number(blockette, name) for name in ("latitude", "longitude", "elevation")))
    return place if place.latitude or place.longitude else Place()
