"""The History Data of the Insulin Delivery service."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from firmware_bridge.ble.codecs.fields import DeviceTime, Reader, strip_crc
from firmware_bridge.crc import mcrf4xx

CLOCK_SET, CLOCK_PERIODIC, CLOCK_LOST = 0x33, 0x3C, 0x55


@dataclass(frozen=True, slots=True)
class ReferenceTime:
    reason: int
    time: DeviceTime


@dataclass(frozen=True, slots=True)
class _Bolus:
    bolus_id: int
    bolus_type: int
    fast_u: float
    extended_u: float
    duration_min: int


class BolusProgrammed(_Bolus):
    """What was asked for."""

    __slots__ = ()


class BolusDelivered(_Bolus):
    """What really went in, written when the bolus ends."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class ProgrammedDetails:
    """Belongs to the BolusProgrammed just before it."""

    flags: int
    delay_min: int | None
    template: int | None
    activation_type: int | None


@dataclass(frozen=True, slots=True)
class DeliveredDetails:
    """Belongs to the BolusDelivered just before it."""

    #: From when the bolus was programmed to when it began.
    start_offset_s: int
    activation_type: int | None
    end_reason: int | None
    annunciation_id: int | None


@dataclass(frozen=True, slots=True)
class BasalChanged:
    old_u_per_h: float
    new_u_per_h: float
    context: int | None


@dataclass(frozen=True, slots=True)
class TemporaryBasal:
    kind: int
    value: float
    duration_min: int
    #: None as it starts; a number when it is changed.
    elapsed_min: int | None
    template: int | None


@dataclass(frozen=True, slots=True)
class TemporaryBasalEnded:
    kind: int
    effective_min: int
    end_reason: int


@dataclass(frozen=True, slots=True)
class TherapyChanged:
    old: int
    new: int


@dataclass(frozen=True, slots=True)
class DailyTotal:
    flags: int
    bolus_u: float
    basal_u: float
    day: date | None


Body = (
    ReferenceTime
    | BolusProgrammed
    | BolusDelivered
    | ProgrammedDetails
    | DeliveredDetails
    | BasalChanged
    | TemporaryBasal
    | TemporaryBasalEnded
    | TherapyChanged
    | DailyTotal
)


@dataclass(frozen=True, slots=True)
class HistoryEvent:
    event_type: int
    sequence: int
    #: Since the reference time before this event.
    offset_s: int
    #: None for an event that says nothing of insulin into the body, such as priming or a change of settings.
    body: Body | None


def _reference_with_base_offset(reader: Reader) -> ReferenceTime:
    # The offset only turns the base time into the one displayed; the base is the clock that runs evenly.
    reason, base, _offset_min = reader.unsigned(1), reader.date_time(), reader.signed(2)
    return ReferenceTime(reason, DeviceTime(base, None, None))


def _bolus_fields(reader: Reader) -> tuple[int, int, float, float, int]:
    return reader.unsigned(2), reader.unsigned(1), reader.sfloat(), reader.sfloat(), reader.unsigned(2)


def _programmed_details(reader: Reader) -> ProgrammedDetails:
    flags = reader.unsigned(1)
    return ProgrammedDetails(
        flags, reader.optional(flags & 1, 2), reader.optional(flags & 2, 1), reader.optional(flags & 4, 1)
    )


def _delivered_details(reader: Reader) -> DeliveredDetails:
    flags = reader.unsigned(1)
    return DeliveredDetails(
        reader.unsigned(4), reader.optional(flags & 1, 1), reader.optional(flags & 2, 1), reader.optional(flags & 4, 2)
    )


def _basal_changed(reader: Reader) -> BasalChanged:
    flags = reader.unsigned(1)
    return BasalChanged(reader.sfloat(), reader.sfloat(), reader.optional(flags & 1, 1))


def _temporary_basal(reader: Reader, *, changed: bool) -> TemporaryBasal:
    flags, kind, value, duration_min = reader.unsigned(1), reader.unsigned(1), reader.sfloat(), reader.unsigned(2)
    return TemporaryBasal(kind, value, duration_min, reader.optional(changed, 2), reader.optional(flags & 1, 1))


def _temporary_basal_ended(reader: Reader) -> TemporaryBasalEnded:
    _flags, kind = reader.take(2)
    return TemporaryBasalEnded(kind, reader.unsigned(2), reader.unsigned(1))


def _daily_total(reader: Reader) -> DailyTotal:
    flags, bolus_u, basal_u = reader.unsigned(1), reader.sfloat(), reader.sfloat()
    midnight = Reader(reader.take(4) + bytes(3)).date_time()
    return DailyTotal(flags, bolus_u, basal_u, midnight.date() if midnight else None)


_BODIES: dict[int, Callable[[Reader], Body]] = {
    0x000F: lambda reader: ReferenceTime(reader.unsigned(1), reader.zoned_time()),
    0x0033: _reference_with_base_offset,
    0x005A: lambda reader: BolusProgrammed(*_bolus_fields(reader)),
    0x0066: _programmed_details,
    0x0069: lambda reader: BolusDelivered(*_bolus_fields(reader)),
    0x0096: _delivered_details,
    0x0099: _basal_changed,
    0x00A5: lambda reader: _temporary_basal(reader, changed=False),
    0x00AA: _temporary_basal_ended,
    0x00C3: lambda reader: _temporary_basal(reader, changed=True),
    0x00FF: _daily_total,
    0x0303: lambda reader: TherapyChanged(reader.unsigned(1), reader.unsigned(1)),
}


def decode_history(data: bytes, e2e: bool) -> HistoryEvent:
    """Bytes after the fields are left alone: implementations differ on whether a counter precedes the CRC."""
    reader = Reader(strip_crc(data, mcrf4xx if e2e else None))
    event_type, sequence, offset_s = reader.unsigned(2), reader.unsigned(4), reader.unsigned(2)
    decode_body = _BODIES.get(event_type)
    return HistoryEvent(event_type, sequence, offset_s, decode_body(reader) if decode_body else None)
