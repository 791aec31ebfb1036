"""Scenarios, sweeps, workers, statistics and stored results."""
