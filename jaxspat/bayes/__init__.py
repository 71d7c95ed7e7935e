"""NUTS on any model, with results in ArviZ's container."""
