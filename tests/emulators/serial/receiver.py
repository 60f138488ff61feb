"""A Dexcom receiver, written from the protocol's description with its own CRC and layouts."""

import asyncio

from tests.emulators.serial.line import Line

GLUCOSE, METER, EVENTS, BACKFILL = 4, 10, 11, 18
# Each model's revision of each table that it has.
MODELS = {
    "G4": {GLUCOSE: 2, METER: 1, EVENTS: 1},
    "G5": {GLUCOSE: 4, METER: 3, EVENTS: 1},
    "G6": {GLUCOSE: 5, METER: 3, EVENTS: 1, BACKFILL: 5},
}


def le(value, size):
    return value.to_bytes(size, "little")


def sealed(data):
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return data + le(crc, 2)


def framed(code, payload=b""):
    return sealed(b"\x01" + le(len(payload) + 6, 2) + le(code, 1) + payload)


class Receiver:
    def __init__(self, link, model, system_s=200_000_000):
        self.line = Line(link, self._hear)
        self.revisions = dict(MODELS[model])
        self.system_s = system_s
        self.display_offset_s = -21_602
        self.tables = {table: [] for table in self.revisions}
        #: Whole pages that are served as they are, by table and number.
        self.captured = {}
        self.commands = []
        #: Turns a reply into (delay in seconds, bytes) pieces.
        self.spoil = lambda reply: [(0, reply)]
        self._heard = b""

    def _store(self, table, age_s, fields):
        stored_s = self.system_s - age_s
        self.tables[table].append(sealed(le(stored_s, 4) + le(stored_s + self.display_offset_s, 4) + fields))

    def add_glucose(self, age_s, word, state=6, table=GLUCOSE, stored_age_s=None):
        revision = self.revisions[table]
        fields = le(word, 2) + b"\x14"
        if revision >= 4:
            fields = le(word, 2) + le(self.system_s - age_s, 4) + le(864_000, 4) + b"\x7f\x14" + le(state, 1)
        self._store(table, age_s if stored_age_s is None else stored_age_s, fields + b"\x6e\x00" * (revision >= 5))

    def add_meter(self, age_s, mgdl, stored_age_s=None):
        tested = le(self.system_s - age_s, 4)
        fields = tested if self.revisions[METER] < 3 else b"\x01" + tested + b"\xff" * 4
        self._store(METER, age_s - 30 if stored_age_s is None else stored_age_s, le(mgdl, 2) + fields)

    def add_event(self, age_s, event_type, subtype, value, stored_age_s=0):
        happened = le(self.system_s - age_s + self.display_offset_s, 4)
        self._store(EVENTS, stored_age_s, bytes([event_type, subtype]) + happened + le(value, 4))

    def _pages(self, table):
        records = self.tables[table]
        per_page = 500 // len(records[0]) if records else 1
        return [(first, records[first : first + per_page]) for first in range(0, len(records), per_page)]

    def _hear(self, data):
        self._heard += data
        while len(self._heard) >= 6 and len(self._heard) >= (length := int.from_bytes(self._heard[1:3], "little")):
            request, self._heard = self._heard[:length], self._heard[length:]
            assert request == framed(request[3], request[4:-2])
            self.commands.append(request[3])
            for delay_s, piece in self.spoil(self._answer(request[3], request[4:-2])):
                if delay_s:
                    asyncio.get_running_loop().call_later(delay_s, self.line.write, piece)
                else:
                    self.line.write(piece)

    def _answer(self, command, payload):
        if command == 34:
            return framed(1, le(self.system_s, 4))
        if command not in (16, 17):
            return framed(3)
        table = payload[0]
        if table not in self.tables:
            return framed(4)
        numbers = list(self.captured.get(table) or range(len(self._pages(table))))
        if command == 16:
            return framed(1, le(numbers[0], 4) + le(numbers[-1], 4) if numbers else b"\xff" * 8)
        number = int.from_bytes(payload[1:5], "little")
        if number not in numbers or payload[5] != 1:
            return framed(4)
        if table in self.captured:
            return self.captured[table][number]
        first, records = self._pages(table)[number]
        header = le(first, 4) + le(len(records), 4) + bytes([table, self.revisions[table]]) + le(number, 4) + bytes(12)
        return framed(1, sealed(header) + b"".join(records).ljust(500, b"\xff"))
