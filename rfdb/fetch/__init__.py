"""From FDSN web services to the catalogue."""

from rfdb.fetch.run import Fetched, fetch_source
from rfdb.fetch.sources import FetchSettings, Source, forget_source, read_sources, record_source

__all__ = [
    "FetchSettings",
    "Fetched",
    "Source",
    "fetch_source",
    "forget_source",
    "read_sources",
    "record_source",
]
