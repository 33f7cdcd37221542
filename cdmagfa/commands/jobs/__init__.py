"""What the commands compute, one module for each family of jobs."""
