"""Speed beside the peers, in one run and on one thread. `make benchmark` runs them all."""
