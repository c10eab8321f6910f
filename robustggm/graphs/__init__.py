"""Measures of a weighted graph. Internal."""
