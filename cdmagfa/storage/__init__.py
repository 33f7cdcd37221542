"""The output folder: stored units, records, identities and older formats."""
