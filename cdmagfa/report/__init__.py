"""Tables, summaries and plots."""
