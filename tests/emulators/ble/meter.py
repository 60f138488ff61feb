"""A finger-stick meter with the standard Glucose service."""

import struct
import time
from datetime import UTC, datetime, timedelta

from .peripheral import INDICATE, NOTIFY, READ, WRITE, Peripheral, date_time, sfloat

MEASUREMENT, CONTEXT, RACP = 0x2A18, 0x2A34, 0x2A52


class EmulatedMeter(Peripheral):
    """Its clock shows UTC plus `clock_error_s`. `shows_clock` is "standard", "roche" or None."""

    NAME = "Emulated meter"
    SERVICE = 0x1808

    def __init__(self, device, *, clock=time.time, clock_error_s=0, shows_clock="standard", **options):
        super().__init__(device, **options)
        self._now = lambda: datetime.fromtimestamp(clock() + clock_error_s, UTC)
        self.records = []
        roche_clock = [self.characteristic(0x2A08, READ | WRITE, lambda: date_time(self._now()))]
        self.add_service(
            self.SERVICE,
            self.characteristic(MEASUREMENT, NOTIFY),
            self.characteristic(CONTEXT, NOTIFY),
            self.characteristic(0x2A51, READ, lambda: bytes(2)),
            self.characteristic(RACP, WRITE | INDICATE, write=self._record_access),
            *roche_clock * (shows_clock == "roche"),
        )
        if shows_clock == "standard":
            self.add_service(0x1805, self.characteristic(0x2A2B, READ, lambda: date_time(self._now()) + bytes(3)))

    def store(self, mgdl, minutes_ago=0, *, status=0, control_solution=False, ketones=False, carbs_g=None):
        sequence = struct.pack("<H", len(self.records))
        context = None
        if ketones:
            context = b"\x02" + sequence + b"\x06"
        elif carbs_g:
            context = b"\x01" + sequence + b"\x02" + struct.pack("<H", 0xD000 | carbs_g)
        # As on an Accu-Chek Guide, the time shown is a base time plus an offset.
        base_time = date_time(self._now() - timedelta(minutes=minutes_ago + 602))
        fields = struct.pack("<h", 602) + sfloat(mgdl / 100_000) + (b"\x4a" if control_solution else b"\x11")
        flags = b"\x1b" if context else b"\x0b"
        self.records.append((flags + sequence + base_time + fields + struct.pack("<H", status), context))

    async def measure(self, mgdl, **details):
        self.store(mgdl, **details)
        await self._send(*self.records[-1])

    async def _send(self, measurement, context):
        await self.send_records(MEASUREMENT, measurement)
        if context:
            await self.notify(CONTEXT, context)

    async def _record_access(self, request):
        records = self.records[struct.unpack("<H", request[3:])[0] if request[1] == 3 else 0 :]
        for record in records:
            await self._send(*record)
        await self.indicate(RACP, bytes([6, 0, request[0], 1 if records else 6]))
