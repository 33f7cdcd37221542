"""The three versions that a stored result carries."""

__version__ = "1.0.0"

FORMAT_VERSION = 1
"""Layout of the records and stored units (docs/outputs.md)."""

NUMERICS_VERSION = 1
"""Raise this with any change to what a unit of work returns, so that old units are not reused."""
