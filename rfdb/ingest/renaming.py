"""Putting right the codes that data files were written with."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Self

from rfdb.errors import UsageError
from rfdb.formats.records import ChannelId


@dataclass(frozen=True)
class Rename:
    part: str
    old: str
    new: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """PART:OLD=NEW. OLD may hold * and ?, and a ? in NEW keeps the letter in that place."""
        match = re.fullmatch(
            r"(network|station|location|channel):([\w*?-]*)=([\w?-]*)", text, re.ASCII
        )
        if not match or (match[1] in ("station", "channel") and not match[3].strip("-")):
            raise UsageError(
                "--rename takes network, station, location or channel, and then :OLD=NEW, as in "
                f"network:XX=QB, channel:SH?=BH? or location:--=00; got '{text}'."
            )
        return cls(match[1], *(code.replace("--", "") for code in match.groups()[1:]))

    def __str__(self) -> str:
        return f"{self.part}:{self.old}={self.new}"


def renamed(codes: ChannelId, renames: tuple[Rename, ...]) -> ChannelId:
    """Each part follows the first rule that fits it, so that two codes can be swapped."""
    changes: dict[str, str] = {}
    for rule in renames:
        old = getattr(codes, rule.part)
        if rule.part not in changes and fnmatchcase(old, rule.old):
            letters = (
                old[i : i + 1] if letter == "?" else letter for i, letter in enumerate(rule.new)
            )
            changes[rule.part] = "".join(letters)
    return codes._replace(**changes) if changes else codes
