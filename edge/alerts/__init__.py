"""Which alerts exist, and when they sound."""
