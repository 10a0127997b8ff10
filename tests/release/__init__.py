"""What each release offered and stored, as `record.py` wrote it into a folder here."""

import json
import tarfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rfdb.upkeep.backup import restore


@dataclass(frozen=True)
class Release:
    commit: str

    @cached_property
    def offered(self):
        return json.loads(
            Path(__file__).with_name(self.commit).joinpath("interface.json").read_text()
        )

    def restore_into(self, lab):
        """Its archive has the experiments p, s, surface, mantle and imported."""
        with tarfile.open(Path(__file__).with_name(self.commit) / "backup.tar.xz") as packed:
            packed.extractall(lab.folder, filter="data")
        assert not restore(lab.archive, lab.folder / "backup").damaged
        return lab


RELEASES = [Release("e6b6a46")]
