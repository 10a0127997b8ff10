"""Inverting P and S receiver functions together with dispersion."""
