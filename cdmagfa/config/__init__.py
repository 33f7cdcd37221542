"""Reading and checking configs. Nothing here may import Numba, SciPy or Matplotlib."""
