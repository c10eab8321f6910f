"""Means, covariances and distances of rows, on arrays. Internal."""
