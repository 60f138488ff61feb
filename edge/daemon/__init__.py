"""Runs the pipeline live. `service` joins the parts, and `hub` is where events become forecasts and alerts."""
