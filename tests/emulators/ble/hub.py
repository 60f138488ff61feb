"""The hub as a source sees it, with a clock that the test moves."""

import asyncio


class Clock:
    def __init__(self, now=1_790_000_000.0):
        self.now = now

    def __call__(self):
        return self.now

    def advance(self, minutes):
        self.now += 60 * minutes


class RecordingSink:
    def __init__(self, clock):
        self._clock = clock
        self.clock_error_s = 0
        self.disk_works = True
        self.batches = []
        #: What is durably stored, by key, after corrections and deletions.
        self.stored = {}
        self.memory = {}
        self.reports = []

    def now(self):
        return self._clock() + self.clock_error_s

    async def submit(self, records):
        self.batches.append(list(records))
        if self.disk_works:
            merged = self.stored | {record.key: record.event for record in records}
            self.stored = {key: event for key, event in merged.items() if event}
        return self.disk_works

    def recall(self, name):
        return self.memory.get(name)

    async def remember(self, name, value):
        self.memory[name] = value

    def report(self, connected, detail=""):
        self.reports.append((connected, detail))

    def events(self, kind):
        return sorted((event for event in self.stored.values() if event.kind == kind), key=lambda event: event.time)

    def values(self, kind):
        return [event.value for event in self.events(kind)]

    def minutes_ago(self, kind):
        return [round((self._clock() - event.time) / 60) for event in self.events(kind)]

    def said(self, words):
        return any(words in detail for _, detail in self.reports)


async def until(condition, seconds=20):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.005)
