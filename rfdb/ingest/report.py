"""What became of each file of an ingest."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from rfdb.errors import BadFileError
from rfdb.formats.records import NeedsOption, NotImported


@dataclass
class Report:
    n_ingested: int = 0
    n_known: int = 0
    """Files that the experiment already held."""
    added: Counter[str] = field(default_factory=Counter)
    skipped: list[tuple[Path, str]] = field(default_factory=list)
    """Files of no use to the archive, with the reason."""
    needing: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    """By option, the skipped files that it would make usable."""
    failed: list[tuple[Path, str]] = field(default_factory=list)
    """Damaged or incomplete files, with the reason."""
    notes: list[str] = field(default_factory=list)
    vanished: list[Path] = field(default_factory=list)
    """Files that were indexed in place under these folders, and are there no longer."""
    unsettled: list[Path] = field(default_factory=list)
    """Files that seem to be still being written."""

    @property
    def has_usable_files(self) -> bool:
        return self.n_ingested + self.n_known > 0

    @contextmanager
    def guarding(self, path: Path) -> Iterator[None]:
        """Whatever goes wrong in reading this file costs no other."""
        try:
            yield
        except NotImported as reason:
            self.skipped.append((path, str(reason)))
            if isinstance(reason, NeedsOption):
                self.needing[reason.option].append(path)
        except BadFileError as error:
            self.failed.append((path, str(error)))
        except OSError as error:
            cause = error.strerror or error
            self.failed.append((path, f"cannot be read ({cause}); check it and its permissions"))
        except (ValueError, OverflowError) as error:
            self.failed.append((path, f"damaged ({error}); repair it or get it again"))
