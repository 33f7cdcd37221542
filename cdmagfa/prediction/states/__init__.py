"""Solving the stationary equations, and searching over the load."""
