"""The `gfa` command."""
