"""A pump with the standard Insulin Delivery service."""

import struct
import time
from datetime import UTC, datetime

from bumble.att import ATT_Error

from .peripheral import INDICATE, NOTIFY, READ, WRITE, Peripheral, date_time, e2e_crc, sfloat

STATUS_CHANGED, STATUS_READER, COMMAND, RACP, HISTORY = 0x2B20, 0x2B24, 0x2B25, 0x2B27, 0x2B28
CLOCK_SET, PERIODIC, CLOCK_LOST = 0x33, 0x3C, 0x55
STOP, RUN = 0x33, 0x55
_REFERENCE_TIME = 0x000F
_NEW_HISTORY = 0x80
_INVALID_CRC, _INVALID_COUNTER = 0x81, 0x82


class PumpHistory:
    """The pump's log, with no radio. `clock` is true time; the pump's own is `clock_error_s` ahead of it."""

    def __init__(self, clock=time.time, *, clock_error_s=0, basal_u_per_h=1.0, on_event=lambda: None):
        self._clock = clock
        self._clock_error_s = clock_error_s
        self._on_event = on_event
        self.basal_u_per_h = basal_u_per_h
        self.therapy = RUN
        self.reset()

    def reset(self):
        """Empty the log and number from the start again."""
        self.records = []
        self._bolus_id = 0
        self._programmed_at = {}
        self._reference_at = int(self._clock())
        self._reference(CLOCK_SET, self._reference_at)

    def bolus(self, units):
        self.end_bolus(self.start_bolus(units), units)

    def start_bolus(self, fast_u, extended_u=0, minutes=0, delay_min=0):
        self._bolus_id += 1
        self._programmed_at[self._bolus_id] = (int(self._clock()), delay_min)
        self.log(0x005A, self._amounts(self._bolus_id, fast_u, extended_u, minutes))
        self.log(0x0066, struct.pack("<BH", 1, delay_min) if delay_min else b"\x10")
        return self._bolus_id

    def end_bolus(self, bolus_id, fast_u, extended_u=0, minutes=0):
        programmed_at, delay_min = self._programmed_at.pop(bolus_id)
        self.log(0x0069, self._amounts(bolus_id, fast_u, extended_u, minutes))
        self.log(0x0096, struct.pack("<BIB", 2, min(60 * delay_min, int(self._clock()) - programmed_at), 0x33))

    def set_basal(self, u_per_h):
        self.log(0x0099, b"\x00" + sfloat(self.basal_u_per_h) + sfloat(u_per_h))
        self.basal_u_per_h = u_per_h

    def temporary_basal(self, u_per_h, minutes):
        self.log(0x00A5, b"\x00\x33" + sfloat(u_per_h) + struct.pack("<H", minutes))
        self.set_basal(u_per_h)

    def set_therapy(self, state):
        self.log(0x0303, bytes([self.therapy, state]))
        self.therapy = state

    def prime(self, units):
        self.log(0x039A, b"\x00" + sfloat(units) + b"\x33")

    def set_clock(self, clock_error_s, reason=CLOCK_SET):
        self._write_due_references()
        self._clock_error_s = clock_error_s
        self._reference(reason, int(self._clock()))

    def log(self, event_type, body):
        self._write_due_references()
        self._append(event_type, int(self._clock()), body)

    @staticmethod
    def _amounts(bolus_id, fast_u, extended_u, minutes):
        kind = 0x55 if fast_u and extended_u else 0x3C if extended_u else 0x33
        return struct.pack("<HB", bolus_id, kind) + sfloat(fast_u) + sfloat(extended_u) + struct.pack("<H", minutes)

    def _write_due_references(self):
        while self._clock() - self._reference_at > 65_535:
            self._reference(PERIODIC, self._reference_at + 65_535)

    def _reference(self, reason, at):
        # It lives one hour east of Greenwich.
        wall = datetime.fromtimestamp(at + self._clock_error_s + 3600, UTC)
        self._append(_REFERENCE_TIME, at, bytes([reason]) + date_time(wall) + b"\x04\x00")
        self._reference_at = at

    def _append(self, event_type, at, body):
        self.records.append(struct.pack("<HIH", event_type, len(self.records) + 1, at - self._reference_at) + body)
        self._on_event()


class EmulatedPump(Peripheral):
    """Drive it through `history`, as in `pump.history.bolus(2.5)`."""

    NAME = "Emulated pump"
    SERVICE = 0x183A

    def __init__(self, device, *, clock=time.time, clock_error_s=0, e2e=True, **options):
        super().__init__(device, **options)
        self._e2e = e2e
        self._changed_flags = 0
        self._received, self._sent = {}, {}
        self.history = PumpHistory(clock, clock_error_s=clock_error_s, on_event=self._on_event)
        features = bytes([e2e]) + sfloat(100) + bytes([0xE6 | e2e, 0, 0])
        self.add_service(
            self.SERVICE,
            self.characteristic(STATUS_CHANGED, READ | INDICATE, self._status_changed),
            self.characteristic(0x2B21, READ | INDICATE, self._status),
            self.characteristic(0x2B22, READ | INDICATE, lambda: self._sealed(0x2B22, b"\x00")),
            self.characteristic(0x2B23, READ, lambda: (e2e_crc(features) if e2e else b"\xff\xff") + features),
            self.characteristic(
                STATUS_READER,
                WRITE | INDICATE,
                write=lambda data: self._status_reader(self._opened(STATUS_READER, data)),
            ),
            self.characteristic(COMMAND, WRITE | INDICATE),
            self.characteristic(0x2B26, NOTIFY),
            self.characteristic(
                RACP, WRITE | INDICATE, write=lambda data: self._record_access(self._opened(RACP, data))
            ),
            self.characteristic(HISTORY, NOTIFY),
        )

    @property
    def streaming(self):
        return self.subscribed(HISTORY)

    def on_link_closed(self):
        self._received, self._sent = {}, {}

    def _on_event(self):
        # A flag is indicated only as it rises.
        if not self._changed_flags & _NEW_HISTORY:
            self._changed_flags |= _NEW_HISTORY
            if self.connected:
                self._spawn(self.indicate(STATUS_CHANGED, self._status_changed()))

    def _status_changed(self):
        return self._sealed(STATUS_CHANGED, struct.pack("<H", self._changed_flags))

    def _status(self):
        return self._sealed(0x2B21, bytes([self.history.therapy, 0x96]) + sfloat(150.5) + b"\x01")

    def _sealed(self, characteristic, data):
        if not self._e2e:
            return data
        self._sent[characteristic] = self._sent.get(characteristic, 0) % 255 + 1
        data += bytes([self._sent[characteristic]])
        return data + e2e_crc(data)

    def _opened(self, characteristic, data):
        if not self._e2e:
            return data
        if e2e_crc(data[:-2]) != data[-2:]:
            raise ATT_Error(_INVALID_CRC)
        if data[-3] != self._received.get(characteristic, 0) % 255 + 1:
            raise ATT_Error(_INVALID_COUNTER)
        self._received[characteristic] = data[-3]
        return data[:-3]

    async def _status_reader(self, request):
        if request[:2] == b"\x0c\x03":
            self._changed_flags &= ~struct.unpack("<H", request[2:])[0]
            reply = b"\x03\x03\x0c\x03\x0f"
        elif request == b"\x65\x03":
            reply = b"\x6a\x03\x00\x01" + sfloat(self.history.basal_u_per_h)
        else:
            reply = b"\x03\x03" + request[:2] + b"\x70"
        await self.indicate(STATUS_READER, self._sealed(STATUS_READER, reply))

    async def _record_access(self, request):
        code = 0x02
        if request[:2] in (b"\x33\x33", b"\x33\x55"):
            first = struct.unpack("<I", request[3:])[0] if request[1] == 0x55 else 0
            records = self.history.records[max(first - 1, 0) :]
            if request[2] == 0x33:
                records = [record for record in records if record[:2] == struct.pack("<H", _REFERENCE_TIME)]
            for record in records:
                await self.send_records(HISTORY, record + e2e_crc(record) if self._e2e else record)
            code = 0xF0 if records else 0x06
        await self.indicate(RACP, self._sealed(RACP, bytes([0x0F, 0x0F, request[0], code])))
