"""Desktop tools that train and export models."""
