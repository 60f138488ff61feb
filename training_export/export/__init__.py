"""From a desktop model to a model file for the hub."""
