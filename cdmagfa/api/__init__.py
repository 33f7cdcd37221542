"""The Python API, which `cdmagfa` exports."""
