"""Events and the time go in; forecasts and alerts come out. No I/O, no clock and no unseeded randomness."""

from edge.pipeline.pipeline import Output, Pipeline

__all__ = ["Output", "Pipeline"]
