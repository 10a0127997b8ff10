"""Telling the formats of loaded files apart, and reading what they hold."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import cast

from rfdb.errors import BadFileError, UsageError
from rfdb.formats._file_bytes import Data, FileBytes
from rfdb.formats._hdf5 import HDF5
from rfdb.formats._metadata import metadata_size_limit, read_metadata
from rfdb.formats._obspy import WHOLE_FILE, index_with_obspy
from rfdb.formats._sac_text import SAC_TEXT, is_sac_text
from rfdb.formats._seed_index import index_blocks
from rfdb.formats._unlabelled import RF_CHANNEL
from rfdb.formats._waveform_files import (
    MINISEED,
    SEED,
    too_large,
    waveform_format,
    whole_file_limit,
)
from rfdb.formats.dispersion import read_dsurftomo, read_surf96
from rfdb.formats.miniseed import is_miniseed
from rfdb.formats.records import Contents, Header, NeedsOption, NotImported, Segment
from rfdb.formats.sac import Sac, _LongSac, is_sac
from rfdb.formats.tables import READERS, table_format
from rfdb.ingest._correlations import read_if_correlation
from rfdb.ingest._traces import read_hdf5, read_sac
from rfdb.ingest.loading import HEAD_BYTES
from rfdb.ingest.options import _RAW, Options
from rfdb.ingest.renaming import renamed
from rfdb.output import counted

# A table may have one for each of its millions of rows.
_MAX_NOTES = 1000


class Reader:
    """Reads the files of one ingest. It previews SAC headers first, to settle their depth unit."""

    def __init__(self, options: Options, *, refuses_cut_files: bool = False) -> None:
        self._options, self._refuses_cut_files = options, refuses_cut_files
        self._depth_units: dict[str, Counter[str]] = defaultdict(Counter)

    def preview(self, data: Data, name: str = "") -> Sac | None:
        head = data[:HEAD_BYTES]
        if is_miniseed(head) or not (is_sac(head) or is_sac_text(head)):
            return None
        try:
            is_long = isinstance(data, FileBytes) and is_sac(head)
            sac = _LongSac.of(cast(FileBytes, data)) if is_long else Sac.parse(data[:])
        except BadFileError:
            # Another binary format may have a 6 or a 7 where SAC has its version.
            if is_sac(head) and (waveform_format(head, name) or metadata_size_limit(head, name)):
                return None
            raise
        self.count_vote(self.vote_of(sac))
        return sac

    @staticmethod
    def vote_of(sac: Sac | None) -> list[str] | None:
        """A SAC file's station, and the unit that its depth suggests."""
        if sac is None or not sac.numbers.get("evdp"):
            return None
        return [sac.texts.get("kstnm", ""), sac.evident_depth_unit() or "km"]

    def count_vote(self, vote: list[str] | None) -> None:
        if vote:
            self._depth_units[vote[0]][vote[1]] += 1

    def read(self, path: Path, data: Data, sac: Sac | None) -> Contents:
        contents = self._read_any(path, data, sac)
        n_more = len(contents.notes) - _MAX_NOTES
        contents.notes = list(islice(contents.notes, _MAX_NOTES))
        if n_more > 0:
            contents.notes.append(f"it has {counted(n_more, 'more note')}")
        lists = contents.segments, contents.stations, contents.origins, contents.parts
        others = contents._all_paths, contents.curve, contents.times, contents._withdrawn_ids
        if not (any(lists) or contents.rf or any(others)):
            raise NotImported("; ".join(["it holds nothing that is kept", *contents.notes[-3:]]))
        return contents

    def _read_any(self, path: Path, data: Data, sac: Sac | None) -> Contents:
        if sac is not None:
            return self._read_sac(path, data, sac)
        head = data[:HEAD_BYTES]
        name = waveform_format(head, path.name)
        if name == SEED:
            return self._read_seed_volume(path, data)
        if name == MINISEED:
            return self._read_miniseed(data)
        if name and len(data) > whole_file_limit(name):  # it had also looked like SAC
            raise too_large(whole_file_limit(name), name)
        if name == HDF5:
            return read_hdf5(data[:], self._options)
        if name:
            return self._with_codes(index_with_obspy(data[:], name))
        if metadata := read_metadata(data, path.name):
            return self._with_station(metadata) if metadata.curve else metadata
        if is_miniseed(head) and not table_format(head):
            return self._read_miniseed(data)
        try:
            return self._read_table(data[:])
        except UsageError as error:
            raise BadFileError(str(error).rstrip(".")) from None

    def _read_miniseed(self, data: Data) -> Contents:
        contents = index_blocks(data)
        if not contents.segments:
            raise NotImported("miniSEED with no time series in it")
        if contents.is_cut and self._refuses_cut_files:
            raise BadFileError("damaged miniSEED (its last record is cut); get the file again")
        return self._with_codes(contents)

    def _read_seed_volume(self, path: Path, data: Data) -> Contents:
        """Its control headers describe stations, and data records may follow them."""
        waveforms = index_blocks(data)
        if not waveforms.segments:
            if metadata := read_metadata(data, path.name):
                return metadata
            raise NotImported("a SEED volume with neither time series nor stations in it")
        try:
            contents = read_metadata(data, path.name) or Contents("seed")
        except (BadFileError, NotImported, ValueError) as error:
            contents = Contents("seed", notes=[f"passed over its description of stations: {error}"])
        # Under the format of metadata, the file could be neither forgotten nor read again.
        contents.format = "seed"
        contents.segments = self._with_codes(waveforms).segments
        contents.notes += waveforms.notes
        return contents

    def _with_codes(self, contents: Contents) -> Contents:
        """With the codes that the options give. A trace cannot be used without a channel."""
        options, named = self._options, []
        for segment in contents.segments:
            channel = renamed(segment.id, options.renames or ()).channel
            if RF_CHANNEL.fullmatch(channel) and options.dialect != _RAW:
                raise BadFileError(
                    f"{channel} looks like a receiver function, and this format holds no "
                    "slowness; write it as SAC in a --dialect such as rf, or give --dialect raw"
                )
            if channel.strip() or contents.format == "miniseed":
                named.append(segment)
        _check_told_apart([s for s in contents.segments if not s.id.channel], contents.format)
        if not named:
            raise NotImported(
                f"this {contents.format.upper()} file names no channel; give one with --rename "
                "channel:=BHZ, and its station with --station"
            )
        if n_unnamed := len(contents.segments) - len(named):
            contents.notes.append(f"passed over {counted(n_unnamed, 'trace')} with no channel code")
        if options.renames or options.station or not all(s.id.station for s in named):
            named = [options.recoded(s, options.codes(*s.id[:2])) for s in named]
        contents.segments = named
        return contents

    def _read_table(self, data: bytes) -> Contents:
        name = table_format(data[:HEAD_BYTES])
        if name in READERS:
            return READERS[name](data)
        if name == "dsurftomo":
            if not self._options.periods_s:
                raise NeedsOption("a DSurfTomo file needs its --periods", "--periods")
            return read_dsurftomo(data, self._options.periods_s)
        if not self._options.station:
            raise NeedsOption("a SURF96 curve needs its --station", "--station")
        return self._with_station(read_surf96(data))

    def _with_station(self, contents: Contents) -> Contents:
        if not self._options.station:
            raise NeedsOption("a dispersion curve needs its --station", "--station")
        contents.header = Header(*self._options.codes("", ""), None, None)
        return contents

    def _read_sac(self, path: Path, data: Data, sac: Sac) -> Contents:
        if correlation := read_if_correlation(sac, path, self._options):
            return correlation
        votes = self._depth_units[sac.texts.get("kstnm", "")]
        contents = read_sac(sac, path.name, self._options, votes)
        if not is_sac(data[:HEAD_BYTES]):
            contents.segments = [
                replace(segment, encoding=WHOLE_FILE + SAC_TEXT, byte_start=0, byte_end=len(data))
                for segment in contents.segments
            ]
        return contents


def _check_told_apart(unnamed: list[Segment], file_format: str) -> None:
    """No option can give the traces of a gather, which have no codes, a channel each."""
    in_order = sorted(unnamed, key=lambda segment: (segment.id, segment.start_s))
    overlap = any(a.id == b.id and b.start_s < a.end_s for a, b in pairwise(in_order))
    if overlap and file_format != "miniseed":
        raise NotImported(
            f"the traces of this {file_format.upper()} file have no codes to tell them apart; "
            "convert it to miniSEED with station and channel codes"
        )
