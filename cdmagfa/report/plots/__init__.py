"""Plots, drawn from the tables alone."""

import os
import sys
from contextlib import suppress

# A notebook hands down a backend that this environment may lack, and our figures need none.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", "")):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
