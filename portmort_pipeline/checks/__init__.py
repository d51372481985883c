"""Data and model checks, judged by Great Expectations."""
