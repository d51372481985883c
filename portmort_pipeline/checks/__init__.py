"""Checks on the data, the models and mortality itself. Each is a custom expectation of Great Expectations."""
