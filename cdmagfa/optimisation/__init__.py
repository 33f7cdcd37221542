"""Choosing a generic rule's coefficients. `family` and `goal` can be imported without JAX."""
