"""Inverting radial and transverse receiver functions for layered anisotropy."""
