"""Bluetooth LE devices that speak a standard service: sensors, pumps, meters and heart rate straps."""
