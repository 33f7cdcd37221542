"""The channel, its users and the detectors, each defined once."""
