"""The Heart Rate service."""

from dataclasses import dataclass

from firmware_bridge.ble.codecs.fields import Reader, gatt_uuid

SERVICE = gatt_uuid(0x180D)
MEASUREMENT = gatt_uuid(0x2A37)


@dataclass(frozen=True, slots=True)
class Measurement:
    beats_per_min: int
    #: None if the device cannot tell whether it touches the skin.
    contact: bool | None
    energy_kj: int | None
    beat_intervals_s: tuple[float, ...]


def decode_measurement(data: bytes) -> Measurement:
    reader = Reader(data)
    flags = reader.unsigned(1)
    beats_per_min = reader.unsigned(2 if flags & 0x01 else 1)
    contact = bool(flags & 0x02) if flags & 0x04 else None
    energy_kj = reader.optional(flags & 0x08, 2)
    intervals = reader.remaining // 2 if flags & 0x10 else 0
    return Measurement(beats_per_min, contact, energy_kj, tuple(reader.unsigned(2) / 1024 for _ in range(intervals)))
