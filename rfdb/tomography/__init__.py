"""Body-wave travel-time tomography."""
