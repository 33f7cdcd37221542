"""Small frames, one in each lane of a vector. `tape` records array code, and `machine` runs it."""
