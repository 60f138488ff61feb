"""Everything that speaks to a device or a phone."""
