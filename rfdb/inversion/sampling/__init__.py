"""Searching and sampling a box of parameters, for any misfit."""
