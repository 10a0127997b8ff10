"""Loading records and receiver functions, for the kinds of every family."""
