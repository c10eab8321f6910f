"""Paths, choices of the penalty, and the bootstrap. Handed a way to fit. Internal."""
