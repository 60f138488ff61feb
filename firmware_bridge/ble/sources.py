"""The Bluetooth sources. Each takes a device's address and, optionally, an adapter's name or address."""

from firmware_bridge.ble.cgm_source import CgmSource
from firmware_bridge.ble.heart_rate_source import HeartRateSource
from firmware_bridge.ble.meter_source import MeterSource
from firmware_bridge.ble.pump_source import PumpSource

__all__ = ["CgmSource", "HeartRateSource", "MeterSource", "PumpSource"]
