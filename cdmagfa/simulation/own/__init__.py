"""Running a user's own function on the frames of a simulation."""
