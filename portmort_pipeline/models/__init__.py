"""Survival models for left-truncated lives.

"Delays" and "Shocks" are the two papers by S. J. Richards that docs/methods.md cites.
"""
