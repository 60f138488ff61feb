"""The Continuous Glucose Monitoring service. `crc` is None for a sensor whose features announce no CRC."""

from dataclasses import dataclass
from enum import IntFlag

from firmware_bridge.ble.codecs.fields import BadLength, DecodeError, DeviceTime, Reader, gatt_uuid, strip_crc
from firmware_bridge.crc import Crc, mcrf4xx

SERVICE = gatt_uuid(0x181F)
MEASUREMENT = gatt_uuid(0x2AA7)
FEATURE = gatt_uuid(0x2AA8)
STATUS = gatt_uuid(0x2AA9)
SESSION_RUN_TIME = gatt_uuid(0x2AAB)

_FEATURE_CRC = 1 << 12
_HAS_TREND, _HAS_QUALITY = 0x01, 0x02
# The flag of each annunciation octet, in wire order: status, calibration and temperature, warning.
_HAS_OCTET = (0x80, 0x40, 0x20)


class Condition(IntFlag):
    """The three annunciation octets as one number. Only the bits that the hub acts on have names."""

    SESSION_STOPPED = 1 << 0
    BATTERY_LOW = 1 << 1
    WRONG_SENSOR_TYPE = 1 << 2
    MALFUNCTION = 1 << 3
    GENERAL_FAULT = 1 << 5
    CALIBRATION_REQUIRED = 1 << 11
    BELOW_RANGE = 1 << 22
    ABOVE_RANGE = 1 << 23


@dataclass(frozen=True, slots=True)
class Measurement:
    #: Infinite beyond the sensor's range, NaN if there is no value.
    glucose_mgdl: float
    offset_min: int
    #: `Condition` bits. A plain int, because IntFlag keeps every combination that it has ever seen.
    conditions: int = 0
    trend_mgdl_per_min: float | None = None
    quality_percent: float | None = None


@dataclass(frozen=True, slots=True)
class Status:
    offset_min: int
    conditions: int = 0


@dataclass(frozen=True, slots=True)
class Features:
    bits: int
    sample_type: int
    location: int

    @property
    def has_crc(self) -> bool:
        return bool(self.bits & _FEATURE_CRC)


def _decode_record(record: bytes, crc: Crc | None) -> Measurement:
    reader = Reader(record)
    _size, flags = reader.take(2)
    glucose_mgdl, offset_min = reader.sfloat(), reader.unsigned(2)
    conditions = sum(reader.unsigned(1) << 8 * place for place, flag in enumerate(_HAS_OCTET) if flags & flag)
    trend = reader.sfloat() if flags & _HAS_TREND else None
    quality = reader.sfloat() if flags & _HAS_QUALITY else None
    if reader.remaining == 2:
        # A CRC that was not announced is checked all the same.
        strip_crc(record, crc or mcrf4xx)
    elif reader.remaining or crc:
        raise BadLength("a record's size disagrees with its flags")
    return Measurement(glucose_mgdl, offset_min, conditions, trend, quality)


def decode_measurements(data: bytes, crc: Crc | None) -> list[Measurement | DecodeError]:
    """Each record of a notification, or its error: one damaged record must not cost its neighbours."""
    records: list[Measurement | DecodeError] = []
    position = 0
    while position < len(data):
        size = data[position]
        try:
            if position + size > len(data):
                raise BadLength("a record is cut short")
            records.append(_decode_record(data[position : position + size], crc))
        except DecodeError as error:
            records.append(error)
            if isinstance(error, BadLength):
                break  # There is no telling where the next record starts.
        position += size
    return records


def decode_features(data: bytes, crc: Crc = mcrf4xx) -> Features:
    reader = Reader(data)
    bits, sample = reader.unsigned(3), reader.unsigned(1)
    features = Features(bits, sample & 0x0F, sample >> 4)
    # Without the feature the field holds 0xFFFF. Checking it keeps one flipped bit from turning all CRCs off.
    if reader.unsigned(2) != 0xFFFF or features.has_crc:
        strip_crc(data, crc)
    return features


def decode_status(data: bytes, crc: Crc | None) -> Status:
    reader = Reader(strip_crc(data, crc))
    return Status(reader.unsigned(2), reader.unsigned(3))


def decode_session_start(data: bytes, crc: Crc | None) -> DeviceTime:
    return Reader(strip_crc(data, crc)).zoned_time()


def decode_run_time_hours(data: bytes, crc: Crc | None) -> int:
    return Reader(strip_crc(data, crc)).unsigned(2)


@dataclass(frozen=True, slots=True)
class Calibration:
    glucose_mgdl: float
    offset_min: int
    sample_type: int
    location: int
    next_offset_min: int
    record_number: int
    status: int


@dataclass(frozen=True, slots=True)
class SpecificOperation:
    """A message of the Specific Ops Control Point, for reading captures. The hub cannot write there."""

    opcode: int
    operand: Calibration | bytes


def decode_specific_operation(data: bytes, crc: Crc | None) -> SpecificOperation:
    reader = Reader(strip_crc(data, crc))
    opcode = reader.unsigned(1)
    if opcode != 6:
        return SpecificOperation(opcode, reader.take(reader.remaining))
    glucose_mgdl, offset_min, sample = reader.sfloat(), reader.unsigned(2), reader.unsigned(1)
    rest = reader.unsigned(2), reader.unsigned(2), reader.unsigned(1)
    return SpecificOperation(opcode, Calibration(glucose_mgdl, offset_min, sample & 0x0F, sample >> 4, *rest))
