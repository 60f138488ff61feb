"""Every byte that the hub may send to a device. What is not listed here is refused.

A transport sends only as `port.write(permit(target, message))`; a test holds all of firmware_bridge to that form.
"""

from collections.abc import Callable, Mapping
from enum import StrEnum

from firmware_bridge.crc import ends_in_crc, mcrf4xx, xmodem


class Target(StrEnum):
    """Where a write may go. A GATT characteristic is named by its UUID.

    A pump's Command Control Point (dosing) and a sensor's Specific Ops Control Point (stop, calibrate, alarm levels)
    and Session Start Time are absent on purpose.
    """

    RECORD_ACCESS = "00002a52-0000-1000-8000-00805f9b34fb"
    PUMP_RECORD_ACCESS = "00002b27-0000-1000-8000-00805f9b34fb"
    PUMP_STATUS_READER = "00002b24-0000-1000-8000-00805f9b34fb"
    DEXCOM_RECEIVER = "dexcom_receiver"
    BRIDGE = "serial_bridge"


class WriteRefused(Exception):
    """The hub's own code tried to send something that is not on the list. Nothing was sent."""


# Opcode: the lengths its request can have. Report, abort and count; never delete.
_RECORD_ACCESS = {0x01: (2, 5, 7), 0x03: (2,), 0x04: (2, 5, 7)}
_PUMP_RECORD_ACCESS = {0x33: (3, 7, 11), 0x55: (2,), 0x5A: (3, 7, 11)}
# Rearm the "status changed" flags; get the basal rate, daily totals, insulin delivered and insulin on board.
_PUMP_STATUS_READER = {0x030C: (4,), 0x0365: (2,), 0x0395: (2,), 0x03C0: (2,), 0x03F3: (2,)}
# Command: the length of its payload. All of them only read.
_DEXCOM_RECEIVER = {10: 0, 11: 0, 15: 0, 16: 1, 17: 6, 25: 0, 29: 0, 33: 0, 34: 0, 37: 0, 48: 0}

_E2E_TRAILER_BYTES = 3
_DEXCOM_FRAMING_BYTES = 6


def _is_pump_request(message: bytes, opcode_bytes: int, allowed: Mapping[int, tuple[int, ...]]) -> bool:
    lengths = allowed.get(int.from_bytes(message[:opcode_bytes], "little"), ())
    return len(message) in lengths or (len(message) - _E2E_TRAILER_BYTES in lengths and ends_in_crc(message, mcrf4xx))


def _is_receiver_request(frame: bytes) -> bool:
    # A serial line is a stream, so the frame must be exactly one request: a second could hide behind the first.
    return (
        len(frame) >= _DEXCOM_FRAMING_BYTES
        and frame[0] == 1
        and int.from_bytes(frame[1:3], "little") == len(frame)
        and _DEXCOM_RECEIVER.get(frame[3]) == len(frame) - _DEXCOM_FRAMING_BYTES
        and ends_in_crc(frame, xmodem)
    )


_RULES: dict[str, Callable[[bytes], bool]] = {
    Target.RECORD_ACCESS: lambda message: len(message) in _RECORD_ACCESS.get(message[0], ()),
    Target.PUMP_RECORD_ACCESS: lambda message: _is_pump_request(message, 1, _PUMP_RECORD_ACCESS),
    Target.PUMP_STATUS_READER: lambda message: _is_pump_request(message, 2, _PUMP_STATUS_READER),
    Target.DEXCOM_RECEIVER: _is_receiver_request,
    # Exactly one reply frame: the bridge protocol has no commands.
    Target.BRIDGE: lambda frame: len(frame) == 26 and frame.startswith(b"GE\x01\x80\x1a"),
}


def permit(target: str, message: bytes) -> bytes:
    """Return `message`, a whole request as it goes on the wire, if it may be sent; otherwise raise WriteRefused."""
    message = bytes(message)
    rule = _RULES.get(target)
    if not message or rule is None or not rule(message):
        raise WriteRefused(f"a write starting {message[:4].hex() or 'empty'} to {target} is not on the allow-list")
    return message
