"""What a user says about files that do not say it themselves, or say it wrongly."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rfdb.errors import BadFileError, UsageError, unknown_name
from rfdb.formats.records import ChannelId, Segment, digest_of
from rfdb.ingest.renaming import Rename, renamed

if TYPE_CHECKING:
    from rfdb.formats.sac import DepthUnit

# Not a dialect: it says that files which look like receiver functions are recordings.
_RAW = "raw"
# Nor is this: it says that SAC files are correlations of noise.
_CORRELATION = "correlation"


@dataclass(frozen=True)
class Options:
    in_place: bool = False
    """Index the files where they lie, without copying them into the store."""
    dialect: str | None = None
    """The dialect of SAC receiver functions that have no labels, or "raw" if there are none."""
    station: str | None = None
    """STA or NET.STA, for files that name none."""
    gauss_a: float | None = None
    """The Gaussian width of receiver functions that hold none, or a wrong one."""
    depth_unit: "DepthUnit | None" = None
    """The unit of SAC's evdp, which is otherwise inferred."""
    periods_s: tuple[float, ...] | None = None
    """The periods that a DSurfTomo file numbers."""
    renames: tuple[Rename, ...] | None = None
    """Of the codes in files of waveforms."""
    keeps_corrections: bool = False
    """For a service's answers: what the archive has had before overrules no later correction."""

    def __post_init__(self) -> None:
        if self.dialect is not None:
            from rfdb.formats.dialects import DIALECTS  # slow to import

            if self.dialect not in (*DIALECTS, _CORRELATION, _RAW):
                raise unknown_name("dialect", self.dialect, [*DIALECTS, _CORRELATION, _RAW])
        if self.depth_unit not in (None, "km", "m"):
            raise unknown_name("depth unit", str(self.depth_unit), ["km", "m"])
        if self.gauss_a is not None and not 0 < self.gauss_a < 50:
            raise UsageError("--gauss is the a of exp(-ω²/4a²), such as 2.5.")
        if self.station is not None and not (
            self.station.isprintable() and self.station.rpartition(".")[2].strip()
        ):
            raise UsageError("--station takes a code, as STA or NET.STA.")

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
        if own == segment.id:
            return segment
        if own[2:] == segment.id[2:]:
            return replace(segment, id=own)
        # Or two channels that are swapped would leave their record's fingerprint as it was.
        return replace(segment, id=own, digest=digest_of(np.array(segment.digest), own))
