"""Our core beside its peers, on the same model and data. `make bench` runs it; docs/speed.md gives the method."""
