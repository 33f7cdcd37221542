"""Reading a user's own matrices, as their tools really save them."""
