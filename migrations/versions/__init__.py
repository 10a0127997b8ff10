"""One module a revision; the number that starts its name is its id."""
