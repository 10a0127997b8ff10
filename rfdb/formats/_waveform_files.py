"""Telling the formats of waveforms apart."""

from rfdb.formats._hdf5 import HDF5, may_be_rf_hdf5
from rfdb.formats._sac_text import SAC_TEXT, is_sac_text
from rfdb.formats._seed_records import has_later_record, is_seed_volume
from rfdb.formats._signatures import OBSPY_FORMATS, obspy_format
from rfdb.formats.miniseed import is_miniseed

MINISEED, SEED = "MINISEED", "SEED"
# What `Contents.format` may be for a file of waveforms.
STORED_FORMATS = ("sac", *(name.lower() for name in (MINISEED, SEED, HDF5, *OBSPY_FORMATS)))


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
