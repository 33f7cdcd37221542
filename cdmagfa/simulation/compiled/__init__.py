"""The detectors in fused kernels, traced from `model`. Importing its modules loads Numba."""
