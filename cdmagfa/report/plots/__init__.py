"""Plots, drawn from the tables alone."""
