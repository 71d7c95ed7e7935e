"""Inference that every family shares: covariances, windows, break tests and diagnostics."""
