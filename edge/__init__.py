"""Glucose forecasts and low warnings."""
