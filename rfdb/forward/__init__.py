"""Synthetic seismograms of layered media."""
