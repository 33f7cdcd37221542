"""Searching the tree of symbol vectors, a user at a step. `model.searches` has the equations."""
