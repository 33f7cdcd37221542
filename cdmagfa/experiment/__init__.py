"""Cutting an experiment into units of work, running them and storing them."""
