"""The model file and the network in it."""

from edge.model.loading import SHIPPED_MODEL, load_model, load_model_or_fallback
from edge.model.types import Model

__all__ = ["SHIPPED_MODEL", "Model", "load_model", "load_model_or_fallback"]
