"""The bytes of each Bluetooth service. Nothing here does I/O or reads a clock."""
