"""Surface waves: two-station dispersion, and maps of phase velocity and its anisotropy."""
