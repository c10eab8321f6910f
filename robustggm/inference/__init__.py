"""Outlier tests, reweighting and tests of edges, on arrays. Internal."""
