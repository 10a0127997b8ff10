"""Finding files, telling their formats from their content, and reading what they hold."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from rfdb.errors import BadFileError, UsageError, unknown_name
from rfdb.formats import dialects
from rfdb.formats.dialects import NotImported
from rfdb.formats.dispersion import read_dsurftomo, read_surf96
from rfdb.formats.miniseed import index_miniseed, is_miniseed
from rfdb.formats.records import ChannelId, Contents, Header, Segment, digest_of
from rfdb.formats.sac import DepthUnit, Sac, is_sac
from rfdb.formats.tables import READERS, table_format
from rfdb.formats.xml import read_quakeml, read_stationxml, xml_root
from rfdb.ingest.renaming import Rename, renamed

MAX_FILE_BYTES = 4 * 10**9
# Parsed text takes many times its size.
MAX_TEXT_BYTES = 5 * 10**8
_SEISMIC_SUFFIXES = {".sac", ".mseed", ".miniseed", ".msd", ".ms", ".itr", ".itt", ".quakeml"}
_COMPRESSED = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")


@dataclass(frozen=True)
class Options:
    in_place: bool = False
    """Index the files where they lie, without copying them into the store."""
    dialect: str | None = None
    """The dialect of SAC receiver functions that have no labels."""
    station: str | None = None
    """STA or NET.STA, for files that name none."""
    gauss_a: float | None = None
    """The Gaussian width of receiver functions that hold none."""
    depth_unit: DepthUnit | None = None
    """The unit of SAC's evdp, which is otherwise inferred."""
    periods_s: tuple[float, ...] | None = None
    """The periods that a DSurfTomo file numbers."""
    renames: tuple[Rename, ...] | None = None
    """Of the codes in miniSEED and SAC files."""
    keeps_corrections: bool = False
    """An origin that the archive has had before does not overrule a later one."""

    def __post_init__(self) -> None:
        if self.dialect is not None and self.dialect not in dialects.DIALECTS:
            raise unknown_name("dialect", self.dialect, list(dialects.DIALECTS))
        if self.depth_unit not in (None, "km", "m"):
            raise unknown_name("depth unit", str(self.depth_unit), ["km", "m"])
        if self.gauss_a is not None and not 0 < self.gauss_a < 50:
            raise UsageError("--gauss is the a of exp(-ω²/4a²), such as 2.5.")

    @property
    def signature(self) -> str:
        """The options that change what is read from a file."""
        given = {k: v for k, v in vars(self).items() if v is not None and not isinstance(v, bool)}
        return " ".join(f"{name}={value}" for name, value in given.items())

    def codes(self, network: str, station: str) -> tuple[str, str]:
        """A file's network and station codes, with the missing ones filled in."""
        network, station, *_ = renamed(ChannelId(network, station, "", ""), self.renames or ())
        given_network, _, given_station = (self.station or "").rpartition(".")
        if not (station or given_station):
            raise BadFileError("it names no station; give one with --station")
        if station in ("", given_station):
            return network or given_network, given_station
        return network, station

    def recoded(self, segment: Segment, codes: tuple[str, str]) -> Segment:
        """With these network and station codes, and its other codes renamed."""
        own = renamed(segment.id, self.renames or ())._replace(network=codes[0], station=codes[1])
        if own[2:] == segment.id[2:]:
            return replace(segment, id=own)
        # Or two channels that are swapped would leave their record's fingerprint as it was.
        return replace(segment, id=own, digest=digest_of(np.array(segment.digest), own))


def find_files(paths: Iterable[Path], excluded: Path) -> Iterator[Path]:
    """The files in and under `paths`, in a fixed order. An unreadable folder stands for itself."""
    visited = {excluded}
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        errors: list[OSError] = []
        for folder, subfolders, names in os.walk(path, onerror=errors.append, followlinks=True):
            if (real := Path(folder).resolve()) in visited:
                subfolders.clear()
                continue
            visited.add(real)
            subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
            yield from (Path(folder, name) for name in sorted(names))
        yield from (Path(error.filename) for error in errors)


def is_readable(data: bytes) -> bool:
    head = data[:8192]
    return bool(xml_root(head) or is_miniseed(head) or is_sac(head) or table_format(head))


def load(path: Path) -> bytes:
    """The bytes of a file in a format that we read."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise NotImported("not a regular file")
    with path.open("rb") as file:
        return read_stream(file, path, path.stat().st_size)


def read_stream(file: IO[bytes], path: Path, size_bytes: int = 0) -> bytes:
    """`path` is for its name alone. A packed file does not tell its size beforehand."""
    head = file.read(8192)
    if is_readable(head):
        is_text = not (is_miniseed(head) or is_sac(head))
        limit = MAX_TEXT_BYTES if is_text else MAX_FILE_BYTES
        blocks = [head]
        while size_bytes <= limit and (block := file.read(2**24)):
            blocks.append(block)
            size_bytes = max(size_bytes, sum(map(len, blocks)))
        if size_bytes > limit:
            raise BadFileError(f"it is over {limit / 10**9:g} GB; split it")
        return b"".join(blocks)
    if head.startswith(_COMPRESSED):
        raise NotImported("an archive inside an archive; unpack the outer one")
    suffix = "" if path.name.startswith("._") else path.suffix.lower()
    other_xml = head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and len(head) > 200
    if suffix in _SEISMIC_SUFFIXES or (suffix == ".xml" and not other_xml):
        state = "does not start as that format does" if head else "is empty"
        raise BadFileError(f"damaged: it is named {suffix} but {state}; get the file again")
    raise NotImported("not miniSEED, SAC, StationXML, QuakeML, or a table that rfdb knows")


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
        if root := xml_root(data):
            return read_quakeml(data) if root == "quakeml" else read_stationxml(data)
        if not is_miniseed(data):
            return self._read_table(data)
        contents = index_miniseed(data)
        if not contents.segments:
            raise NotImported("miniSEED with no time series in it")
        options = self._options
        contents.segments = [
            options.recoded(s, options.codes(*s.id[:2])) for s in contents.segments
        ]
        return contents

    def _read_table(self, data: bytes) -> Contents:
        name = table_format(data[:8192])
        if name in READERS:
            try:
                return READERS[name](data)
            except UsageError as error:
                raise BadFileError(str(error).rstrip(".")) from None
        if name == "dsurftomo":
            return read_dsurftomo(data, self._options.periods_s)
        if not self._options.station:
            raise NotImported("a SURF96 curve names no station; give one with --station")
        contents = read_surf96(data)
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
