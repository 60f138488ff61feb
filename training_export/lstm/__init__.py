"""The forecasting network, in torch."""
