"""The field types that the Bluetooth health services share."""

import math
from dataclasses import dataclass
from datetime import datetime

from firmware_bridge.crc import Crc, ends_in_crc


class DecodeError(ValueError):
    """Bytes that are not a whole, valid message. The only error that a codec raises."""


class BadLength(DecodeError):
    pass


class BadCrc(DecodeError):
    pass


def gatt_uuid(short: int) -> str:
    return f"0000{short:04x}-0000-1000-8000-00805f9b34fb"


def strip_crc(data: bytes, crc: Crc | None) -> bytes:
    """What comes before the CRC. With None, the device sends none."""
    if crc is None:
        return data
    if not ends_in_crc(data, crc):
        raise BadCrc("wrong CRC")
    return data[:-2]


def _medical_float(word: int, mantissa_bits: int, exponent_bits: int) -> float:
    half = 1 << mantissa_bits - 1
    # The special values take the whole word: with another exponent the same mantissa is an ordinary number.
    if half - 2 <= word <= half + 2:
        return {half - 2: math.inf, half + 2: -math.inf}.get(word, math.nan)
    exponent, mantissa = divmod(word, 2 * half)
    if mantissa >= half:
        mantissa -= 2 * half
    if exponent >= 1 << exponent_bits - 1:
        # Dividing gives the nearest float to 172.5; multiplying by 0.1 may not.
        return float(mantissa / 10 ** ((1 << exponent_bits) - exponent))
    return float(mantissa * 10**exponent)


@dataclass(frozen=True, slots=True)
class DeviceTime:
    """What a device's clock showed, right or wrong. Each part is None if the device does not know it."""

    wall: datetime | None
    zone_minutes: int | None
    dst_minutes: int | None

    @property
    def utc_offset_s(self) -> int | None:
        return None if self.zone_minutes is None else 60 * (self.zone_minutes + (self.dst_minutes or 0))


class Reader:
    """Takes little-endian fields off the front of a message."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._position

    def take(self, size: int) -> bytes:
        if size > self.remaining:
            raise BadLength("the message is cut short")
        self._position += size
        return self._data[self._position - size : self._position]

    def end(self) -> None:
        if self.remaining:
            raise BadLength("the message is longer than its fields")

    def unsigned(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def signed(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little", signed=True)

    def optional(self, present: int, size: int) -> int | None:
        return self.unsigned(size) if present else None

    def sfloat(self) -> float:
        """An IEEE 11073 SFLOAT. "Not a number", "not representable" and "reserved" all give NaN."""
        return _medical_float(self.unsigned(2), 12, 4)

    def float32(self) -> float:
        """An IEEE 11073 FLOAT."""
        return _medical_float(self.unsigned(4), 24, 8)

    def date_time(self) -> datetime | None:
        """None for a date that is unknown or impossible: the rest of the message may still be of use."""
        year = self.unsigned(2)
        month, day, hour, minute, second = self.take(5)
        try:
            return datetime(year, month, day, hour, minute, second) if year >= 1582 else None
        except ValueError:
            return None

    def zoned_time(self) -> DeviceTime:
        wall, zone, dst = self.date_time(), self.signed(1), self.unsigned(1)
        return DeviceTime(wall, 15 * zone if -48 <= zone <= 56 else None, 15 * dst if dst in (0, 2, 4, 8) else None)
