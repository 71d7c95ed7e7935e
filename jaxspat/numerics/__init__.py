"""Optimiser, constraints, determinants, covariance estimators and null laws."""
