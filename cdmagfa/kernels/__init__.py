"""All machine-level code. Importing its modules loads Numba."""
