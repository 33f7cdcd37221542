"""Carrying out any command: planning, running, merging and writing its files."""
