"""Networks in time: the trimmed estimator with lags in the mean."""
