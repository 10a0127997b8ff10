"""Back-azimuth harmonics, and what anisotropic inversions add to the others."""
