"""Findings about a table that the model does not describe. Internal."""
