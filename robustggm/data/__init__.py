"""Checking and labelling input. Internal."""
