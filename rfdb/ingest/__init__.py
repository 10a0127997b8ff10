"""From files to the catalogue."""

from rfdb.ingest.corrections import forget
from rfdb.ingest.files import Report, ingest
from rfdb.ingest.reading import Options

__all__ = ["Options", "Report", "forget", "ingest"]
