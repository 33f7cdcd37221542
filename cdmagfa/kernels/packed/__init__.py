"""±1 chips as bits, multiplied by integer table lookups."""
