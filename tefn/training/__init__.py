"""Fitting, scoring and saving a model."""
