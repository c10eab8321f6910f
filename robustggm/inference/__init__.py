"""Tests of pairs, of a graph and of differences between networks. Internal."""
