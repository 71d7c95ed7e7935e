"""Stored output: safe writing, and versioned reading."""
