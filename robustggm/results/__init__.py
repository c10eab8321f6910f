"""What a user holds after a fit: labels on the array code. Internal."""
