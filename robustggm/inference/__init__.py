"""Tests of rows and of pairs, on arrays. Internal."""
