"""What a fit says about new rows: predictions, outlier tests, simulation and sample sizes."""
