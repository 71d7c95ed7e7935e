"""Figures. Each function draws on `ax`, or on a new one, and returns the figure."""
