"""Mortality in calendar time: the hazard series, reporting delays and the nowcast."""
