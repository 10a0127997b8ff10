"""A static site of an experiment, which needs no network."""

from rfdb.report.site import Written, write_report

__all__ = ["Written", "write_report"]
