"""Which rows and cells are out of line. Internal."""
