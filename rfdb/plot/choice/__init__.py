"""Choosing each figure's rows. The modules beside this package draw them, and run no query."""
