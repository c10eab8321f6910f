"""The models and their results: labels on the array code. Internal."""
