"""Matplotlib figures of this family, drawn from what is stored."""
