"""Geometry on the sphere, 1-D Earth models and travel times."""
