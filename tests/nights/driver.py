"""A whole daemon on a virtual clock. Nothing else in this folder touches the hub."""

import asyncio
import os
import sqlite3
import tempfile
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from edge.contracts.alerts import AlertKind
from edge.contracts.events import Event, Kind
from edge.contracts.source import Record
from edge.daemon.config import load_config
from edge.daemon.service import Daemon
from edge.hub.clock import HubClock
from edge.journal.store import Journal
from edge.pipeline import Pipeline
from tests.daemon.process import write_config
from tests.daemon.rig import FakeSystem, route_table, source_table, until, without_snapshot
from tests.nights.escalation import ROUTES
from tests.nights.facts import WIRED, Told

SOURCES = {WIRED: "serial_bridge", "phone": "nightscout_poll", "tablet": "nightscout_poll"}
# A night makes hundreds of commits, which need not wait for a real disk.
SCRATCH = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
# What falls due within this of a reading is met first, so that each is judged by itself.
INSTANT = 0.05


class Driver:
    def __init__(self, settings):
        self._folder = tempfile.TemporaryDirectory(dir=SCRATCH)
        self._loop, self._system, self._task = asyncio.new_event_loop(), FakeSystem(), None
        self._disk, self._pipeline, self._told = ExitStack(), ExitStack(), []
        self.pipeline_throws = 0
        table = (
            f'[alerts]\nunits = "{settings.units}"\npreset = "{settings.preset}"\nlow = "{settings.low} mg/dL"\n'
            f'urgent_low = "{settings.urgent_low} mg/dL"\nhigh = "{settings.high} mg/dL"\n'
            f"no_data_minutes = {settings.no_data_minutes}\nexpect_sensor = {str(settings.expect_sensor).lower()}\n"
        )
        sources = tuple(
            source_table(name, kind=kind, own_clock=name != WIRED, device=name) for name, kind in SOURCES.items()
        )
        routes = tuple(route_table(name, after_seconds=after_s) for name, after_s in ROUTES.items())
        path = write_config(Path(self._folder.name), 1, 'timezone = "Europe/Berlin"\n' + table)
        self._config = replace(load_config(path), sources=sources, routes=routes)

    @property
    def now(self):
        return self._system.true_time

    def start(self):
        async def start():
            self._daemon, self._stop = Daemon(self._config, HubClock(self._system)), asyncio.Event()
            self._hub = self._daemon.hub
            self._hub.listeners.append(lambda output: self._told.extend(map(self._plain, output.alerts)))
            self._task = asyncio.create_task(self._daemon.run(self._stop))
            await until(lambda: self._daemon.ready.is_set() or self._task.done())
            await until(lambda: all(route.connected for route in self._daemon.routes) or self._task.done())

        self._run(start())

    def stop(self, *, snapshot, minutes=0):
        self._stop.set()
        task, self._task = self._task, None
        with nullcontext() if snapshot else without_snapshot():
            self._loop.run_until_complete(task)
        self._system.true_time += 60 * minutes

    def close(self):
        with self._folder, self._disk, self._pipeline:
            try:
                if self._task:
                    self.stop(snapshot=False)
            finally:
                self._loop.close()

    def sleep(self, until_time):
        """Go on to `until_time`, or to an earlier time at which the daemon has asked to be woken."""

        async def tick():
            self._daemon.upkeep.tick()

        if self._hub.next_deadline > until_time + INSTANT:
            self._system.true_time = until_time
        else:
            self._system.true_time = max(self._hub.next_deadline + 0.01, min(self.now + 1, until_time))
        self._run(tick())
        if self._hub.next_deadline <= self.now + INSTANT:
            self._system.true_time += INSTANT + 0.01
            self._run(tick())

    def send(self, source, readings=(), deleted=()):
        """One upload. Returns whether it was acknowledged."""
        records = [Record(each.key, self._event(each)) for each in readings] + [Record(e.key, None) for e in deleted]
        return self._run(self._daemon.sources[list(SOURCES).index(source)].submit(records))

    def log(self, stick):
        return self._run(self._daemon.actions.log(self._event(stick), stick.key))

    def undo(self):
        return self._run(self._daemon.actions.undo())[1]

    def snooze(self, kind, minutes):
        return self._run(self._daemon.actions.snooze(kind and AlertKind(kind), minutes))

    def answer(self, route):
        """Everything that the route is called for."""

        async def answer():
            outlet = self._daemon.routes[list(ROUTES).index(route)]
            return [call.alert.kind.value for call in outlet.calls if outlet.answer(call.token)]

        return self._run(answer())

    def fail_route(self, route, failing):
        async def report():
            self._daemon.routes[list(ROUTES).index(route)].report(not failing, "broken" * failing)

        self._run(report())

    def status(self):
        return self._run(self._daemon.handlers["status"]({}))

    def told(self):
        """What listeners have been told since the last call."""
        told = self._told.copy()
        self._told.clear()
        return told

    def fail_disk(self, failing):
        self._disk.close()
        if failing:
            full = sqlite3.OperationalError("database or disk is full")
            self._disk.enter_context(patch.object(Journal, "transaction", _thrower(lambda: full.with_traceback(None))))
        else:
            self._run(self._hub.archive.journal.saved())

    def fail_pipeline(self, failing):
        def error():
            self.pipeline_throws += 1
            return RuntimeError("a bug in the pipeline")

        self._pipeline.close()
        if failing:
            self._pipeline.enter_context(patch.object(Pipeline, "push", _thrower(error)))

    def _run(self, job):
        async def settled():
            result = await job
            for route in self._daemon.routes:
                route.check()
            # Otherwise what comes next would depend on the timing of the journal's thread.
            await self._hub.archive.journal.saved()
            return result

        result = self._loop.run_until_complete(settled())
        if self._task.done():
            raise AssertionError("the daemon has ended") from self._task.exception()
        return result

    def _event(self, reading):
        return Event(reading.stamp, Kind.METER if reading.is_stick else Kind.CGM, reading.value, source=reading.label)

    def _plain(self, alert):
        return Told(alert.kind.value, alert.state.value, alert.sounds, alert.message)


def _thrower(make_error):
    def throw(*arguments, **keywords):
        raise make_error()

    return throw
