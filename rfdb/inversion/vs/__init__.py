"""Inverting P receiver functions for Vs against depth."""
