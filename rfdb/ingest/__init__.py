"""From files to the catalogue."""

from rfdb.ingest.corrections import forget
from rfdb.ingest.files import ingest
from rfdb.ingest.options import Options
from rfdb.ingest.report import Report

__all__ = ["Options", "Report", "forget", "ingest"]
