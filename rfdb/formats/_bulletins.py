"""The text formats of events that ObsPy reads. Each is told by its own lines, and read by name."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import obspy
from obspy.core.event import Event

from rfdb.formats._events import catalogue_contents
from rfdb.formats._magnitudes import is_moment
from rfdb.formats._parts import PartReader
from rfdb.formats.records import Contents, NotImported

_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
_NORDIC_HEADER = r" [12]\d{3} [ \d]\d[ \d]\d.[ \d]{4} [ \d.]{4}.[LRD ].{57}"
_NDK_HEADER = r".{4} \d{4}/\d\d/\d\d .*\n.*\nCENTROID:"
_CMT_HEADER = r".*\d{4} .*\n *event name:"
# ObsPy's events take some hundred times the memory of their text.
_PORTION_LETTERS = 200_000
_UUID_FOLDER = re.compile(r"(?<=^smi:local/)[\da-f-]{36}/event/")


@dataclass(frozen=True)
class Bulletin:
    obspy_format: str
    sign: str
    """A pattern that the start of such a file holds."""
    opening: str | None = None
    """A pattern for the start of each event, if events can be read apart."""
    closing: str = ""
    """The line that ends a file."""
    tidy: Callable[[str], str] = str


def _tidy_zmap(text: str) -> str:
    """ObsPy needs tabs, and trusts a decimal year even if it is rounded to whole days."""
    rows = _zmap_rows(text.split("\n"))
    has_decimal_years = any(re.search(r"\.0*[1-9]", "".join(words[2:3])) for words in rows)
    for words in rows:
        if len(words) >= 10 and not _is_exact_year(words):
            year, _, fraction = words[2].partition(".")
            # The last days of December round up to the next year.
            if has_decimal_years and re.match(r"12\b", words[3]) and re.fullmatch("0+", fraction):
                year = str(int(year) - 1) if year.isdigit() else year
            words[2] = year
    return "\n".join(map("\t".join, rows))


def _zmap_rows(lines: list[str]) -> list[list[str]]:
    """Between tabs a cell may be empty."""
    rows = []
    for line in lines:
        if line.strip() and line.lstrip()[0] not in "#%":
            cells = line.rstrip().split("\t")
            rows.append([c.strip() or "NaN" for c in cells] if len(cells) >= 10 else line.split())
    return rows


def _is_exact_year(words: list[str]) -> bool:
    try:
        year, month, day, _, _, hour, minute, second = map(float, words[2:10])
        start, end = obspy.UTCDateTime(int(year), 1, 1), obspy.UTCDateTime(int(year) + 1, 1, 1)
        time = obspy.UTCDateTime(int(year), int(month), int(day), int(hour), int(minute)) + second
    except (ValueError, OverflowError):
        return False
    return second.is_integer() and bool(abs(start + year % 1 * (end - start) - time) < 1)


def _is_zmap(text: str) -> bool:
    """It has no header, so most of its lines must hold a place and a date in the right columns."""
    rows = _zmap_rows(text.split("\n")[:20])
    return sum(map(_is_zmap_row, rows)) > len(rows) / 2


def _is_zmap_row(words: list[str]) -> bool:
    try:
        lon, lat, year, month, day, _, _, hour, minute, second, *_ = map(float, words)
    except ValueError:
        return False
    is_whole = all(value.is_integer() for value in (month, day, hour, minute))
    is_date = 1000 <= year < 2200 and 1 <= month <= 12 and 1 <= day <= 31
    is_clock = 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 61
    return is_whole and is_date and is_clock and abs(lat) <= 90 and abs(lon) <= 360


def _tidy_nordic(text: str) -> str:
    """Editors trim the blanks that fill each line to 80 columns."""
    return "\n".join(line.rstrip().ljust(80) for line in text.rstrip().split("\n")) + "\n"


_ZMAP = Bulletin("ZMAP", "", r"^(?=.)", tidy=_tidy_zmap)
_BULLETINS = (
    Bulletin("NDK", rf"^{_NDK_HEADER}", r"^(?=.*\n.*\nCENTROID:)"),
    Bulletin("CMTSOLUTION", rf"^{_CMT_HEADER}.*\n *time shift:", r"^(?=.*\n.*event name:)"),
    Bulletin("IMS10BULLETIN", r"(?i)^DATA_TYPE +BULLETIN +IMS1\.0", r"(?i)^(?=Event +\w)", "STOP"),
    Bulletin("GSE2", r"^BEGIN GSE2\.0[\s\S]*^DATA_TYPE +BULLETIN", r"^(?=EVENT )", "STOP"),
    Bulletin("NLLOC_HYP", r'\ANLLOC +"', r"^(?=NLLOC )"),
    Bulletin("MCHEDR", r"\AHY\d{8} [ \d]{6}\.", r"^(?=HY\d{8})"),
    Bulletin("EVT", r"\AEvent ID +: .*\nStation code +:"),
    Bulletin("FNETMT", r"^Origin Time\(UT\)\s+Latitude.*JMA Depth", r"^(?=\d{4}/\d\d/\d\d,\d)"),
    Bulletin("FOCMEC", r"(?i)\A.* for program focmec *$"),
    Bulletin(
        "SCARDEC",
        rf"\A *\d{{4}}( +\d\d?){{4}}( +{_NUMBER}){{3}} *\n *{_NUMBER}( +{_NUMBER}){{8}} *$",
    ),
    Bulletin(
        "NORDIC", rf"\A(.{{79}}\S *\n)*{_NORDIC_HEADER}[1 ] *$", r"(?<=\n {80}\n)", "", _tidy_nordic
    ),
)


def _plain(text: str) -> str:
    """Without the blank first lines and no-break spaces of text that was copied from a page."""
    return re.sub(r"\A\s*\n", "", text.replace("\xa0", " "))


def bulletin_of(head: str) -> Bulletin | None:
    head = _plain(head)
    for bulletin in _BULLETINS:
        if re.search(bulletin.sign, head, re.MULTILINE):
            return bulletin
    return _ZMAP if _is_zmap(head) else None


def read_bulletin(text: str, bulletin: Bulletin) -> Contents:
    name = bulletin.obspy_format
    if name == "FOCMEC":
        raise NotImported("FOCMEC's focal mechanisms, which have no origin; ingest a catalogue")
    text = bulletin.tidy(_plain(text))
    header, *parts = re.split(bulletin.opening or r"\A", text, flags=re.MULTILINE)
    notes: list[str] = []
    if bulletin.closing:
        closing = re.compile(rf"^{bulletin.closing}\s*$", re.MULTILINE)
        if parts and not closing.search(parts[-1]):
            notes.append(f"it does not end with {bulletin.closing}, and may have been cut short")
        parts = [f"{closing.split(part)[0]}\n\n" for part in parts]
    elif name != "FNETMT":
        header, parts = "", [header, *parts]

    def read(some: Sequence[str]) -> list[Event]:
        body = header + "".join(some)
        document = f"{body}{bulletin.closing}\n" if bulletin.closing else body.rstrip("\n") + "\n"
        encoding = "latin-1" if name == "NORDIC" else "utf-8"
        events = read_named(document.encode(encoding, "replace"), name)
        if len(events) < len(some):
            raise ValueError("ObsPy passes over it")
        return events

    def events() -> Iterator[Event]:
        reader = PartReader(name, notes)
        for some in _in_portions([part for part in parts if part.strip()]):
            for event in reader.read(some, read, _first_words):
                _mend(event, name)
                yield event
        reader.finish()

    contents = catalogue_contents(events(), notes, len(text))
    if not contents.origins:
        raise NotImported(f"{name} with no accepted origin that has a time, latitude and longitude")
    return contents


def _in_portions(parts: list[str]) -> Iterator[list[str]]:
    portion: list[str] = []
    n_letters = 0
    for part in parts:
        if n_letters > _PORTION_LETTERS:
            yield portion
            portion, n_letters = [], 0
        portion.append(part)
        n_letters += len(part)
    yield portion


def read_named(data: bytes, obspy_format: str) -> list[Event]:
    # ObsPy would put the stations of a GSE2 bulletin into a network XX.
    options = {"default_network_code": ""} if obspy_format == "GSE2" else {}
    # Several of its readers take only a path.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events")
        path.write_bytes(data)
        return list(obspy.read_events(path, obspy_format, check_compression=False, **options))


def _first_words(part: str) -> str:
    return f"the event '{' '.join(part.split())[:40]}'"


def _mend(event: Event, obspy_format: str) -> None:
    """Undo choices that are ObsPy's and not the file's."""
    # A random folder in the id would make each file a catalogue of its own.
    event.resource_id = _UUID_FOLDER.sub("", str(event.resource_id))
    if obspy_format in ("NDK", "CMTSOLUTION"):
        # Waves start at the hypocentre. The centroid of a great earthquake is a minute later.
        for origin in event.origins:
            if origin.origin_type == "hypocenter":
                event.preferred_origin_id = origin.resource_id
    if obspy_format == "GSE2":
        event.preferred_magnitude_id = None
    if obspy_format == "NORDIC":
        for magnitude in reversed(event.magnitudes):
            if is_moment(magnitude.magnitude_type):
                event.preferred_magnitude_id = magnitude.resource_id
    if obspy_format == "NLLOC_HYP":
        event.origins = [o for o in event.origins if o.evaluation_status != "rejected"]
