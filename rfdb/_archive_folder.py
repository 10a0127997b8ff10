"""Where an archive is. A command may need this before it has imported the database's libraries."""

import os
from pathlib import Path

import platformdirs


def archive_folder(named: Path | str | None = None) -> Path:
    """The folder that is named, or else RFDB_ARCHIVE, or else the user's data folder."""
    chosen = named or os.environ.get("RFDB_ARCHIVE") or platformdirs.user_data_dir("rfdb")
    return Path(chosen).expanduser().resolve()
