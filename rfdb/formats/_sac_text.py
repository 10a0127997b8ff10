"""Alphanumeric SAC, which holds the fields and samples of a binary file as text."""

import re

import numpy as np

from rfdb.errors import BadFileError

SAC_TEXT = "SACXY"
_N_FLOAT_LINES, _N_NUMBER_LINES, _N_HEADER_LINES = 14, 22, 30
_N_FOOTER_VALUES = 22
_VERSION, _N_SAMPLES = 6, 9
_FLOATS_LINE = re.compile(rb"(?:[ \t]*+[-+]?+[\d.]++(?:[eE][-+]?\d+)?+){5}[ \t]*\r?\n")


def is_sac_text(head: bytes) -> bool:
    if not _FLOATS_LINE.match(head):
        return False
    lines = head[:4096].split(b"\n")
    words = b" ".join(lines[_N_FLOAT_LINES:_N_NUMBER_LINES]).split()
    return (
        len(words) == 40
        and all(word.lstrip(b"-").isdigit() for word in words)
        and words[_VERSION] in (b"6", b"7")
        and b"-12345" in words
    )


def as_binary_sac(data: bytes) -> bytes:
    *header, body = data.split(b"\n", _N_HEADER_LINES)
    try:
        floats = np.array(b" ".join(header[:_N_FLOAT_LINES]).split(), float)
        integers = np.array(b" ".join(header[_N_FLOAT_LINES:_N_NUMBER_LINES]).split(), int)
        values = np.array(body.split(), float)
    except ValueError as error:
        raise BadFileError(f"damaged alphanumeric SAC ({error}); get the file again") from None
    if len(header) < _N_HEADER_LINES or len(floats) != 70:
        raise BadFileError("damaged SAC: the header is cut short; get the file again")
    texts = b"".join(line.rstrip(b"\r").ljust(24)[:24] for line in header[_N_NUMBER_LINES:])
    footer = values[:0]
    if integers[_VERSION] == 7 and len(values) == integers[_N_SAMPLES] + _N_FOOTER_VALUES:
        values, footer = values[:-_N_FOOTER_VALUES], values[-_N_FOOTER_VALUES:]
    numbers = floats.astype("<f4").tobytes() + integers.astype("<i4").tobytes()
    return numbers + texts + values.astype("<f4").tobytes() + footer.astype("<f8").tobytes()
