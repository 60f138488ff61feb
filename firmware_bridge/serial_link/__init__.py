"""Devices on a serial port: Dexcom receivers, and microcontrollers that speak our own bridge frame."""
