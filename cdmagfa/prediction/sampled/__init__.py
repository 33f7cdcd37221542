"""The parts of the GFA's solver: its weighted sample, and the recursion on it."""
