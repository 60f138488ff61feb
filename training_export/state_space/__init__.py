"""The published state-space models for finger sticks, fitted to one person and run in the C core."""
