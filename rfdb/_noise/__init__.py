"""Ambient noise: correlations of continuous records, and the surface waves in them."""
