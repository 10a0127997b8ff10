"""What S receiver functions, ML-κ stacks and joint inversions add to the other results."""
