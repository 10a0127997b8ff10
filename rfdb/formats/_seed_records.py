"""Finding the sound records in miniSEED or full SEED that also holds other bytes."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import pymseed

from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import Data
from rfdb.output import counted

# Version 2 up to its year, which is 1792 to 2303 in either byte order; or version 3.
_HEADER = re.compile(
    rb"[\d \x00]{6}[DRQM][ \x00][ -~][ -~\x00]{11}(?:[\x07\x08].|.[\x07\x08])|MS\x03", re.DOTALL
)
_VOLUME_START = re.compile(rb"[\d ]{6}V [ 0][ 01]\d[\d ]{4}")
# Zeros, blanks, and SEED's noise records, which are a sequence number and blanks.
_PADDING = re.compile(rb"(?:[\x00 \xff]++|\d{6}[DRQM]?(?= {32}))*+")
_RECORD_OR_ITS_START = re.compile(rb"[\d \x00]{6}[DRQM]|[\d ]{1,6}\Z|MS?\Z|MS\x03")
_CONTROL_HEADER = re.compile(rb"[\d ]{6}[VAST][ *]")
_SHORTEST_RECORD_BYTES = 128
_LONGEST_RECORD_BYTES = 2**20
_SEARCHED_BYTES = 4 * _LONGEST_RECORD_BYTES
# A record that does not state its length ends where the next starts, so the last needs this
# empty one after it: codes, a date, no samples, and blockette 1000.
_END_MARK = struct.pack(
    ">20s2H15xB4x4H4B", b"000000D END#########", 2000, 1, 1, 0, 48, 1000, 0, 0, 1, 7, 0
).ljust(_SHORTEST_RECORD_BYTES, b"\0")
_SECOND_BYTE, _FRACTION_BYTE = 26, 28


class Record(NamedTuple):
    source_id: str
    quality: int
    start_ns: int
    end_ns: int
    n_samples: int
    byte_start: int
    byte_end: int

    @classmethod
    def of(cls, parsed: Any, offset: int) -> "Record":
        times_ns = parsed.starttime, parsed.endtime
        n_samples = parsed.samplecnt if parsed.samprate > 0 else 0
        end = offset + parsed.reclen
        return cls(parsed.sourceid, parsed.pubversion, *times_ns, n_samples, offset, end)


@dataclass
class Scan:
    """Counts of what lies between the sound records of a file."""

    n_padding_bytes: int = 0
    n_unreadable_bytes: int = 0
    n_damaged_records: int = 0
    n_lost_samples: int = 0
    """As the headers of the damaged records state them."""
    n_cut_bytes: int = 0
    """After the last whole record."""

    @property
    def losses(self) -> list[str]:
        parts = []
        if self.n_damaged_records:
            records = counted(self.n_damaged_records, "damaged record")
            parts.append(f"{records} with {counted(self.n_lost_samples, 'sample')}")
        if self.n_unreadable_bytes:
            parts.append(f"{counted(self.n_unreadable_bytes, 'byte')} with no readable header")
        if self.n_cut_bytes:
            parts.append(f"a cut or damaged last record of {counted(self.n_cut_bytes, 'byte')}")
        return parts

    @property
    def notes(self) -> list[str]:
        parts = self.losses
        step = "; get the file again if you need them" if parts else "; no sample is lost"
        if self.n_padding_bytes:
            parts.append(f"{counted(self.n_padding_bytes, 'byte')} of padding")
        return [f"passed over {' and '.join(parts)}{step}"] if parts else []


# By default libmseed takes a megabyte for each trace, which costs more than decoding a short one.
pymseed.set_prealloc_block_size(2**14)


@contextmanager
def decoding() -> Iterator[None]:
    pymseed.configure_logging()  # per thread: keeps libmseed's messages off the terminal
    pymseed.clear_error_messages()
    try:
        yield
    except (pymseed.MiniSEEDError, ValueError) as error:
        raise BadFileError(f"damaged miniSEED ({error}); get the file again") from error
    # A failed Steim check is only a warning to libmseed, but the samples are wrong.
    for message in pymseed.get_error_messages():
        if "integrity" in message:
            raise BadFileError(f"damaged miniSEED ({message.strip()}); get the file again")


def is_seed_volume(head: bytes) -> bool:
    """Full or dataless SEED."""
    return _VOLUME_START.match(head) is not None


def has_later_record(head: bytes) -> bool:
    """Whether a record follows a first one that is blank or damaged."""
    offsets = range(_SHORTEST_RECORD_BYTES, len(head), _SHORTEST_RECORD_BYTES)
    return any(_HEADER.match(head, offset) and _header_at(head, offset) for offset in offsets)


def with_valid_times(data: bytes) -> bytes:
    """Some loggers round 0.99995 s up to 10,000 ten-thousandths, which libmseed refuses."""
    mended = None
    for match in re.finditer(re.escape((10_000).to_bytes(2, "big")), data):
        offset = match.start() - _FRACTION_BYTE
        if offset >= 0 and data[offset + _SECOND_BYTE] < 60 and _HEADER.match(data, offset):
            is_big_endian = data[offset + 20] in (7, 8)
            if is_big_endian and data[offset] != ord("M") and not _header_at(data, offset):
                mended = mended or bytearray(data)
                mended[offset + _SECOND_BYTE] += 1
                mended[match.start() : match.end()] = bytes(2)
    return data if mended is None else bytes(mended)


def block_end(data: Data, wanted: int) -> int:
    """The first place from `wanted` on where a file can be parted without cutting a record."""
    if wanted + _SEARCHED_BYTES >= len(data):
        return len(data)
    part = data[wanted : wanted + _SEARCHED_BYTES]
    last_start = len(part) - 2 * _LONGEST_RECORD_BYTES
    first = record = _next_record(part, 0, last_start)
    while record:
        # Between two sound records, so that damage is judged with its neighbours.
        following = _header_at(part, record.byte_end)
        if following and all(
            _decodes(part[r.byte_start : r.byte_end]) for r in (record, following)
        ):
            return wanted + record.byte_end
        record = _next_record(part, record.byte_start + 1, last_start)
    return wanted + (first.byte_start if first else last_start)


def scan_block(data: bytes, scan: Scan, control_bytes: int | None, is_last: bool) -> list[Record]:
    """The sound records. Each is decoded alone, so that its damage costs no other."""
    records: list[Record] = []
    position = 0
    record = _header_at(data, 0) or _next_record(data, 1, len(data))
    while record:
        _count_other_bytes(scan, data[position : record.byte_start], control_bytes)
        following = _header_at(data, record.byte_end)
        inner = None
        if following is None or _length(following) != _length(record):
            neighbour = records[-1] if records else following
            if neighbour and _takes_in_more(data, record, _length(neighbour)):
                record = record._replace(byte_end=record.byte_start + _length(neighbour))
            # A record that is cut, or that overstates its length, runs into the next.
            inner = _next_record(data, record.byte_start + 1, record.byte_end)
        if inner is None and _decodes(data[record.byte_start : record.byte_end]):
            records.append(record)
        else:
            scan.n_damaged_records += 1
            scan.n_lost_samples += record.n_samples
        position = inner.byte_start if inner else record.byte_end
        record = inner or following or _next_record(data, position, len(data))
    count = _count_last_bytes if is_last else _count_other_bytes
    count(scan, data[position:], control_bytes)
    return records


def joined_records(data: bytes, records: list[Record]) -> bytes:
    """For libmseed, which must be told to read only their source identifier."""
    view = memoryview(data)
    return b"".join([*(view[own.byte_start : own.byte_end] for own in records), _END_MARK])


def states_its_length(record: bytes) -> bool:
    """Old records lack blockette 1000, and then only what follows shows their length."""
    try:
        with decoding():
            pymseed.MS3Record.parse(record)
    except BadFileError:
        return False
    return True


def _takes_in_more(data: bytes, record: Record, usual_bytes: int) -> bool:
    """One that states no length seems to include any padding or damaged record after it."""
    own = data[record.byte_start : record.byte_end]
    return usual_bytes < len(own) and not states_its_length(own) and _decodes(own[:usual_bytes])


def control_header_length(data: bytes) -> int | None:
    """As the blockette that identifies a SEED volume gives it. None for miniSEED."""
    if not is_seed_volume(data):
        return None
    offset = 8
    with suppress(ValueError):
        while int(data[offset : offset + 3]) not in (5, 8, 10):
            offset += max(int(data[offset + 3 : offset + 7]), 7)
        return 1 << max(int(data[offset + 11 : offset + 13]), 7)
    return 4096


def _length(record: Record) -> int:
    return record.byte_end - record.byte_start


def _header_at(data: bytes, offset: int) -> Record | None:
    rest = memoryview(data)[offset : offset + _LONGEST_RECORD_BYTES]
    # A last record that states no length is accepted only if the rest is a power of two.
    for size in (len(rest), 2 ** len(rest).bit_length() // 2):
        with suppress(BadFileError), decoding():
            for parsed in pymseed.MS3Record.from_buffer(rest[:size], validate_crc=False):
                return Record.of(parsed, offset)
    return None


def _next_record(data: bytes, start: int, end: int) -> Record | None:
    """The first that starts in a range of bytes."""
    while match := _HEADER.search(data, start, end + _SHORTEST_RECORD_BYTES):
        if match.start() >= end:
            break
        if record := _header_at(data, match.start()):
            return record
        start = match.start() + 1
    return None


def _decodes(record: bytes) -> bool:
    try:
        with decoding():
            parsed = pymseed.MS3Record.parse(record + _END_MARK, unpack_data=True)
            pymseed.sourceid2nslc(parsed.sourceid)
            return bool(parsed.numsamples == parsed.samplecnt)
    except BadFileError:
        return False


def _count_other_bytes(scan: Scan, other: bytes, control_bytes: int | None) -> None:
    start = 0
    while control_bytes and _CONTROL_HEADER.match(other, start):
        start += control_bytes
    other = other[start:]
    if _PADDING.fullmatch(other):
        scan.n_padding_bytes += len(other)
    else:
        scan.n_unreadable_bytes += len(other)


def _count_last_bytes(scan: Scan, rest: bytes, control_bytes: int | None) -> None:
    if not rest.strip(b"\0"):  # some loggers fill every file up with zeros
        return
    if _RECORD_OR_ITS_START.match(rest) and not _PADDING.fullmatch(rest):
        scan.n_cut_bytes = len(rest)
    else:
        _count_other_bytes(scan, rest, control_bytes)
