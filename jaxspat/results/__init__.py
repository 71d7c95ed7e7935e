"""Labelled results: fits, tests, their summaries and their findings."""
