"""A simulated recording to try the product on. No real person's data; tools/make_demo.py makes it."""

from pathlib import Path

DEMO_RECORDING = Path(__file__).with_name("simulated-demo.csv")
DEMO_LABEL = "Simulated data: a virtual adult from the simglucose simulator, not a real person."
