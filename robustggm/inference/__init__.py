"""Tests of rows, pairs and tables, and measures of a graph, on arrays. Internal."""
