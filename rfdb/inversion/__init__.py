"""Direct search, appraisal of its ensembles, and the inverse problems that use them."""
