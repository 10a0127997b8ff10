"""Standing orders, and the jobs that keep their results current."""
