"""Simulated portfolios with a known truth."""
