"""Paths of penalties, the criteria that choose among them, and resampling.

This package is internal. Its functions receive an estimator, and work with any model's.
"""
