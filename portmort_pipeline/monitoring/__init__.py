"""Mortality in calendar time: the hazard series, normal deaths and shocks."""
