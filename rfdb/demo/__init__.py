"""A small synthetic array with a known crust."""
