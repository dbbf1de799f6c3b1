"""Rates from counts on areas, for one period or over time, with intervals and covariates."""
