"""What the numba stages are built from."""
