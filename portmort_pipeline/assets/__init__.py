"""Dagster assets: each takes its inputs as arguments, calls the domain, and returns its tables."""
