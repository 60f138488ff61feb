"""Fits the parameters of the C core."""
