"""Dagster's record of runs, and alerts."""
