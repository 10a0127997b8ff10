"""Telling the formats of waveforms apart."""

from rfdb.errors import BadFileError
from rfdb.formats._hdf5 import HDF5, may_be_rf_hdf5
from rfdb.formats._sac_text import SAC_TEXT, is_sac_text
from rfdb.formats._seed_records import has_later_record, is_seed_volume
from rfdb.formats._signatures import OBSPY_FORMATS, obspy_format
from rfdb.formats.miniseed import is_miniseed

MINISEED, SEED = "MINISEED", "SEED"
# What `Contents.format` may be for a file of waveforms.
STORED_FORMATS = ("sac", *(name.lower() for name in (MINISEED, SEED, HDF5, *OBSPY_FORMATS)))
# These are decoded as a whole, which takes up to 15 times their size.
_MAX_HDF5_BYTES, _MAX_DECODED_BYTES = 2 * 10**8, 3 * 10**7


def whole_file_limit(format_name: str) -> int:
    """The most bytes of a file in a format that cannot be read in parts."""
    return _MAX_HDF5_BYTES if format_name == HDF5 else _MAX_DECODED_BYTES


def too_large(limit_bytes: int, format_name: str | None) -> BadFileError:
    is_whole = format_name not in (None, MINISEED, SEED, HDF5)
    step = "split it, or convert it to miniSEED" if is_whole else "split it"
    return BadFileError(f"it is over {limit_bytes // 10**6:,} MB; {step}")


def waveform_format(head: bytes, name: str = "") -> str | None:
    """Any but binary SAC, whose only mark is a number that other formats may hold by chance."""
    # A line of text may start as a record does, but has no zero bytes.
    if is_miniseed(head) and b"\0" in head[:64]:
        return MINISEED
    if is_seed_volume(head):
        return SEED
    if may_be_rf_hdf5(head, name):
        return HDF5
    if is_sac_text(head):
        return SAC_TEXT
    is_tar = head[257:262] == b"ustar"
    if is_tar or head.startswith(b"PK\x03\x04"):
        return None
    return obspy_format(head) or (MINISEED if has_later_record(head) else None)
