"""Simulation studies: batched, resumable, and spread over devices or a cluster."""
