"""Dagster assets: each loads its inputs, calls the domain and stores the tables."""
