"""Figures drawn from rows and arrays. These modules run no query."""
