"""A sensor with the standard CGM service, speaking it as the Accu-Chek SmartGuide does."""

import struct
import time

from .peripheral import INDICATE, MINUS_INFINITY, NAN, NOTIFY, PLUS_INFINITY, READ, WRITE, Peripheral, e2e_crc, sfloat

MEASUREMENT, RACP = 0x2AA7, 0x2A52
STOPPED, MALFUNCTION = 0x01, 0x08
CALIBRATION_NOT_ALLOWED = 0x02


class EmulatedCgm(Peripheral):
    """`clock` gives seconds; only its differences matter. The session is `age_min` old at first."""

    NAME = "Emulated CGM"
    SERVICE = 0x181F

    def __init__(self, device, *, clock=time.time, age_min=600, crc=True, records_per_notification=1, **options):
        super().__init__(device, **options)
        self._clock = clock
        self._crc = crc
        self._records_per_notification = records_per_notification
        #: The operators of "report records" that it knows: all, at least. With None it never answers.
        self.operators = {1, 3}
        self.new_session(age_min)
        features = struct.pack("<I", 0x59018000 | crc << 12)
        self.add_service(
            self.SERVICE,
            self.characteristic(MEASUREMENT, NOTIFY),
            self.characteristic(0x2AA8, READ, lambda: features + (e2e_crc(features) if crc else b"\xff\xff")),
            self.characteristic(0x2AA9, READ, self._status),
            # Its calendar was never set.
            self.characteristic(0x2AAA, READ | WRITE, lambda: self._sealed(bytes.fromhex("d007010100000080ff"))),
            self.characteristic(0x2AAB, READ, lambda: self._sealed(struct.pack("<H", 14 * 24))),
            self.characteristic(RACP, WRITE | INDICATE, write=self._record_access),
            self.characteristic(0x2AAC, WRITE | INDICATE),
        )

    @property
    def streaming(self):
        return self.subscribed(MEASUREMENT)

    @property
    def minute(self):
        return int((self._clock() - self._started) // 60) if self._stopped_at is None else self._stopped_at

    def new_session(self, age_min=0):
        self._started = self._clock() - 60 * age_min
        self._stopped_at = None
        self._records = {}

    def stop_session(self):
        self._stopped_at = self.minute

    def store(self, glucose, minutes_ago=0):
        """Keep a record without sending it. `glucose` is mg/dL, "low", "high", "fault" or "none"."""
        value, status, warning = {
            "low": (MINUS_INFINITY, MALFUNCTION, 0x40),
            "high": (PLUS_INFINITY, MALFUNCTION, 0x80),
            "fault": (NAN, MALFUNCTION, 0),
            "none": (NAN, 0, 0),
        }.get(glucose) or (sfloat(glucose), 0, 0)
        minute = self.minute - minutes_ago
        flags = 0x43 | (0x80 if status else 0) | (0x20 if warning else 0)
        octets = bytes(filter(None, (status, CALIBRATION_NOT_ALLOWED, warning)))
        body = bytes([flags]) + value + struct.pack("<H", minute) + octets + sfloat(-0.4) + sfloat(95)
        self._records[minute] = self._sealed(bytes([1 + len(body) + 2 * self._crc]) + body)
        return self._records[minute]

    async def measure(self, glucose):
        """Keep a record for this minute and send it. A second one in the same minute replaces the first."""
        await self.send_records(MEASUREMENT, self.store(glucose))

    def _sealed(self, data):
        return data + e2e_crc(data) if self._crc else data

    def _status(self):
        status = 0 if self._stopped_at is None else STOPPED
        return self._sealed(struct.pack("<HBBB", self.minute, status, CALIBRATION_NOT_ALLOWED, 0))

    async def _record_access(self, request):
        if self.operators is None:
            return
        opcode, operator = request[:2]
        if opcode != 1:
            code = 1 if opcode == 3 else 2
        elif operator not in self.operators:
            code = 4
        else:
            first = struct.unpack("<H", request[3:])[0] if operator == 3 else 0
            records = [record for minute, record in sorted(self._records.items()) if minute >= first]
            for start in range(0, len(records), self._records_per_notification):
                await self.send_records(MEASUREMENT, *records[start : start + self._records_per_notification])
            code = 1 if records else 6
        await self.indicate(RACP, bytes([6, 0, opcode, code]))
