"""Telling the formats of loaded files apart, and reading what they hold."""

from collections import Counter, defaultdict
from pathlib import Path

from rfdb.errors import BadFileError, UsageError
from rfdb.formats import dialects
from rfdb.formats._metadata import read_metadata
from rfdb.formats.dispersion import read_dsurftomo, read_surf96
from rfdb.formats.miniseed import index_miniseed, is_miniseed
from rfdb.formats.records import Contents, Header, NeedsOption, NotImported
from rfdb.formats.sac import Sac, is_sac
from rfdb.formats.tables import READERS, table_format
from rfdb.formats.xml import xml_root
from rfdb.ingest.loading import HEAD_BYTES
from rfdb.ingest.options import Options


class Reader:
    """Reads the files of one ingest. It previews SAC headers first, to settle their depth unit."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._depth_units: dict[str, Counter[str]] = defaultdict(Counter)

    def preview(self, data: bytes) -> Sac | None:
        if xml_root(data) or is_miniseed(data) or not is_sac(data):
            return None
        sac = Sac.parse(data)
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

    def read(self, path: Path, data: bytes, sac: Sac | None) -> Contents:
        if sac is not None:
            return self._read_sac(path, sac)
        if metadata := read_metadata(data, path.name):
            return self._with_station(metadata) if metadata.curve else metadata
        if is_miniseed(data):
            return self._read_miniseed(data)
        try:
            return self._read_table(data)
        except UsageError as error:
            raise BadFileError(str(error).rstrip(".")) from None

    def _read_miniseed(self, data: bytes) -> Contents:
        contents, options = index_miniseed(data), self._options
        if not contents.segments:
            raise NotImported("miniSEED with no time series in it")
        contents.segments = [
            options.recoded(s, options.codes(*s.id[:2])) for s in contents.segments
        ]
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

    def _read_sac(self, path: Path, sac: Sac) -> Contents:
        contents = Contents("sac")
        dialect = dialects.dialect_of(sac, self._options.dialect)
        network, station = self._options.codes(
            sac.texts.get("knetwk", ""), sac.texts.get("kstnm", "")
        )
        time_s = dialects.origin_time_s(sac, dialect, path.name) if dialect else sac.origin_time_s
        depth_unit = self._options.depth_unit or sac.evident_depth_unit()
        if depth_unit is None and dialect and dialect.depth_per_km == 1:
            depth_unit = "km"
        if depth_unit is None:
            # Up to 800, a depth could be either: it goes with most of the station's files.
            votes = self._depth_units[sac.texts.get("kstnm", "")]
            depth_unit = "m" if dialect or votes["m"] > votes["km"] else "km"
            if depth_unit == "m" and not dialect and sac.numbers.get("evdp"):
                contents.notes.append(
                    f"evdp {sac.numbers['evdp']:g} is taken as metres, like the station's other "
                    "files; --depth-unit overrules that"
                )
        contents.header = Header(
            network, station, sac.position("st"), sac.origin(time_s, depth_unit)
        )
        if dialect:
            contents.rf = dialects.read_rf(sac, dialect, contents.header, self._options.gauss_a)
        else:
            contents.segments.append(
                self._options.recoded(sac.segment(network, station), (network, station))
            )
        return contents
