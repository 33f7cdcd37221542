"""The ways of holding S. Each is exact, and the size decides which is the fastest."""
