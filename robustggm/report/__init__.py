"""Summary tables and plots, from plain values. Internal."""
