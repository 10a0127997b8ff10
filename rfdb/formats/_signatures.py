"""Recognising, from their first bytes, the waveform formats that are read through ObsPy.

ObsPy's own checks need whole files and every reader's import, and some accept almost any bytes.
"""

import re
import struct
from collections.abc import Callable

import numpy as np

_HEAD_BYTES = 8192
# Tables of small integers would otherwise pass for the headers of SEG-Y and SU.
_FEWEST_SAMPLES = 64
_GCF_BLOCK_BYTES = 1024
_REFTEK_PACKET_BYTES = 1024
_REFTEK_PACKET_TYPES = (b"AD", b"CD", b"DS", b"DT", b"EH", b"ET", b"FD", b"OM", b"SC", b"SH")
# A length, a date and time in decimal digits, a channel's number and the size of its samples.
_WIN_SECOND = re.compile(
    rb"\x00...[\x00-\x99][\x01-\x12][\x01-\x31][\x00-\x23][\x00-\x59]{2}..[\x00-\x4f]", re.DOTALL
)


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _is_gcf(head: bytes) -> bool:
    """It has no mark, but a block's differences add up to its last sample. Some hold text."""
    for start in range(0, min(len(head), 8 * _GCF_BLOCK_BYTES) - 24, _GCF_BLOCK_BYTES):
        block = head[start : start + _GCF_BLOCK_BYTES]
        rate, per_word, n_words = block[13], block[14] & 7, block[15]
        second = int.from_bytes(block[8:12], "big") & 0x1FFFF
        if per_word not in (1, 2, 4) or second > 86_401 or not any(block[4:8]):
            return False
        if rate and 0 < n_words <= (len(block) - 24) // 4:
            steps = np.frombuffer(block, f">i{4 // per_word}", n_words * per_word, 20)
            first, last = (struct.unpack_from(">i", block, at)[0] for at in (16, 20 + 4 * n_words))
            if steps[0] == 0 and first + int(steps.sum(dtype=np.int64)) == last:
                return True
    return False


def _is_reftek(head: bytes) -> bool:
    """Each packet starts with its type, and has the time in decimal digits."""
    if len(head) < _REFTEK_PACKET_BYTES or head[:2] not in _REFTEK_PACKET_TYPES:
        return False
    # These are the day of the year, the time of day and the packet's length.
    digits = head[6:14].hex()
    return digits.isdigit() and int(digits[:3]) <= 366 and int(digits[12:]) <= _REFTEK_PACKET_BYTES


def _is_win(head: bytes) -> bool:
    """A block holds one second, and the lengths of its channels add up to its own."""
    if not (_WIN_SECOND.match(head) and head[4:10].hex().isdigit()):
        return False
    length, offset, n_channels = int.from_bytes(head[:4], "big"), 10, 0
    while offset < length and offset + 4 <= len(head):
        width_bytes, rate_hz = divmod(int.from_bytes(head[offset + 2 : offset + 4], "big"), 4096)
        if width_bytes > 4 or not rate_hz:
            return False
        # The first sample takes four bytes. A width of 0 means half a byte.
        offset += 8 + ((rate_hz - 1) * width_bytes if width_bytes else rate_hz // 2)
        n_channels += 1
    if offset < length:
        return len(head) >= _HEAD_BYTES and n_channels >= 10
    is_last = length + 13 > len(head)
    return (
        offset == length and n_channels > 0 and (is_last or bool(_WIN_SECOND.match(head, length)))
    )


def _is_segy(head: bytes) -> bool:
    if len(head) < 3840:
        return False
    for mark in "><":
        interval, _, n_samples, _, code = struct.unpack_from(f"{mark}5h", head, 3216)
        (n_in_trace,) = struct.unpack_from(f"{mark}h", head, 3714)
        if (
            interval > 0
            and code in (1, 2, 3, 4, 5, 8)
            and n_samples == n_in_trace >= _FEWEST_SAMPLES
        ):
            return True
    return False


def _is_su(head: bytes) -> bool:
    """Only its first trace's date shows it."""
    if len(head) < 244:
        return False
    for mark in "><":
        n_samples, interval = struct.unpack_from(f"{mark}2h", head, 114)
        year, day, hour, minute, second = struct.unpack_from(f"{mark}5H", head, 156)
        is_date = (0 < year < 100 or 1930 <= year < 2100) and 1 <= day <= 366
        is_time = hour < 24 and max(minute, second) <= 60
        # The next trace, if it is within reach, has the same length and interval.
        following = head[240 + 4 * n_samples :][114:118]
        if n_samples >= _FEWEST_SAMPLES and interval > 0 and is_date and is_time:
            return following in (b"", head[114:118])
    return False


# By ObsPy's name. Those with a mark of their own come first.
_SIGNATURES: dict[str, Callable[[bytes], object]] = {
    "GSE2": _starts(rb"((BEGIN (GSE|IMS)|DATA_TYPE WAVEFORM|XW01).*?\n)?WID2 \d{4}"),
    "GSE1": _starts(rb"(XW01.*?\n)?WID1 +\d"),
    "SEISAN": _starts(
        # Fortran's marks around a first line of 80 letters, with a count and a date.
        rb"(KP|\x00{3}P|P\x00{3}|\x00{7}P|P\x00{7}).{30}[ \d]{9}.{41}(\x00{3}|\x00{7})?P"
    ),
    "SH_ASC": _starts(rb"DELTA: *[\d.].*\nLENGTH:"),
    "SLIST": _starts(rb"TIMESERIES [^\n]* samples,[^\n]*SLIST"),
    "TSPAIR": _starts(rb"TIMESERIES [^\n]* samples,[^\n]*TSPAIR"),
    "KNET": _starts(rb"Origin Time +\d{4}/[^\n]*\nLat\."),
    "PDAS": _starts(rb"DATASET[^\n]*\nFILE_TYPE"),
    "Y": _starts(rb"[IM]\x1f\x00\x00.{12}[IM]\x1f"),
    "AH": _starts(rb"\x00\x00\x04\x4c.{4}\x00{3}|\x00{3}\x06.{8}\x00{3}\x06.{8}\x00{3}\x08"),
    "KINEMETRICS_EVT": _starts(rb"K[\x00\x01].{14}KMI"),
    "SEG2": _starts(rb"\x55\x3a\x01\x00|\x3a\x55\x00\x01"),
    "RG16": _starts(rb"..\x80\x58.{12}\x20.{25}\x01\x06"),
    "DMX": _starts(rb"S6[\x00-\x40]\x00..\x00\x00"),
    "CYBERSHAKE": _starts(rb"12\.10\x00"),
    "WAV": _starts(rb"RIFF.{4}WAVE"),
    "ALSEP_PSE": _starts(rb"\x00[\x01\x02]\x00[\x0b-\x11].{4}\x07[\xb1-\xb9]"),
    "ALSEP_WTN": _starts(rb"\x00\x03.{6}\x07[\xb1-\xb9]"),
    "ALSEP_WTH": _starts(rb"\x00\x04.{6}\x07[\xb1-\xb9]"),
    "Q": _starts(rb"43981( +\d+)+ *\r?\n"),
    "CSS": _starts(rb"[ -~]{16}[ \d-]{10,11}\.\d[ -~]{254,259}\r?\n"),
    "REFTEK130": _is_reftek,
    "GCF": _is_gcf,
    "WIN": _is_win,
    "SEGY": _is_segy,
    "SU": _is_su,
}
OBSPY_FORMATS = tuple(_SIGNATURES)
# A file of another kind may start as these do.
UNMARKED_FORMATS = ("WAV", "WIN", "SEGY", "SU", "DMX", "ALSEP_PSE", "ALSEP_WTN", "ALSEP_WTH")


def obspy_format(head: bytes) -> str | None:
    """ObsPy's name for the format of a file that starts like this."""
    return next((name for name, fits in _SIGNATURES.items() if fits(head)), None)
