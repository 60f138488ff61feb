"""Published forecasters and ours, trained and scored on equal terms; docs/comparison.md has the results."""
