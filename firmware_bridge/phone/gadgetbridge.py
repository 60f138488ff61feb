"""Rings an Android phone through Gadgetbridge, which takes the hub for an Espruino watch that looks for its phone."""

import json
import re
from collections.abc import Sequence

from firmware_bridge.phone.protocol import NumberedAlert

# Gadgetbridge scans for the Nordic UART service, and knows the device by the start of its name.
NAME = "Espruino hub"
UART_SERVICE_UUID = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
UART_FROM_PHONE_UUID = "6e400002-b5a3-f393-e0a9-e50e24dcca9e"
UART_TO_PHONE_UUID = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"
PACKET_BYTES = 20
# What "Find lost device" sends. Releases differ in whether they quote the keys.
_FIND_DEVICE = re.compile(rb'\x10GB\(\{"?t"?:"find","?n"?:true\}\)')
_KEPT_LINE_BYTES = 64


class Ringer:
    """Turns the active alerts into packets. Gadgetbridge sends no answer when the ringing is dismissed."""

    def __init__(self) -> None:
        self._rung: set[int] = set()

    def update(self, active: Sequence[NumberedAlert], *, again: bool = False) -> list[bytes]:
        """Ring for each new alert and stop when none sounds. `again` is for a phone that has just connected."""
        sounding = [numbered for numbered in active if numbered.sounding]
        new = [numbered for numbered in sounding if again or numbered.sequence not in self._rung]
        was_ringing, self._rung = bool(self._rung), {numbered.sequence for numbered in sounding}
        if new:
            return _packets({"t": "findPhone", "n": True}, {"t": "warn", "msg": new[0].alert.message})
        if not sounding and (was_ringing or again):
            return _packets({"t": "findPhone", "n": False})
        return []


class FindButton:
    """Watches one phone's writes for "Find lost device", the only button that can answer an alert.

    The rest (the phone's notifications, calls and calendar) is dropped unread.
    """

    def __init__(self) -> None:
        self._line = b""

    def pressed(self, packet: bytes) -> bool:
        *lines, rest = (self._line + packet).split(b"\n")
        self._line = rest[:_KEPT_LINE_BYTES]
        return any(_FIND_DEVICE.fullmatch(line) for line in lines)


def _packets(*messages: dict[str, object]) -> list[bytes]:
    # The first line end closes any half line that a dropped link left in the phone's buffer.
    data = b"\r\n" + b"".join(json.dumps(message, separators=(",", ":")).encode() + b"\r\n" for message in messages)
    return [data[start : start + PACKET_BYTES] for start in range(0, len(data), PACKET_BYTES)]
