"""The hub as a BLE peripheral that phones connect to. docs/gatt-service.md describes the service."""
