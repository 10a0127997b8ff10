"""The archive: a PostgreSQL database and a store of the ingested files."""

from rfdb.archive.database import Archive

__all__ = ["Archive"]
