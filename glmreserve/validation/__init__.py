"""Checks of whether a model should be believed."""
