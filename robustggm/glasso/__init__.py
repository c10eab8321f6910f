"""The plain graphical lasso, on arrays. Internal."""
