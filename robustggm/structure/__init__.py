"""Structure steps: from a covariance matrix to a precision matrix. They know no model."""
