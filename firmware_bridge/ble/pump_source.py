"""Reads the history of a pump that speaks the standard Insulin Delivery service."""

import asyncio
from collections import Counter
from contextlib import suppress
from datetime import tzinfo
from functools import partial
from typing import Any

from edge.events import Event, Kind
from firmware_bridge.ble.bluez import checked_address
from firmware_bridge.ble.codecs import pump
from firmware_bridge.ble.codecs.fields import DecodeError
from firmware_bridge.ble.codecs.pump_history import BasalChanged, HistoryEvent, decode_history
from firmware_bridge.ble.link import Link, open_link
from firmware_bridge.ble.progress import BACKFILL_S, Progress, is_possible
from firmware_bridge.ble.pump_doses import changes, doses
from firmware_bridge.ble.pump_timeline import TOLERANCE_S, Pin, Timeline, first_needed
from firmware_bridge.ble.transfer import MAX_RECORDS, Transfer, fetch
from firmware_bridge.source import Sink, SourceError

# The pump announces new history. Looking anyway finds a dead link, and serves pumps that announce nothing.
POLL_EVERY_S = 60.0
SHORTEST_POLL_S = 1.0
REPLY_S = 10.0
# A day more than is delivered, so that the end of a long bolus always finds its beginning.
_HISTORY_S = BACKFILL_S + 24 * 3600
_FETCH_ATTEMPTS = 5
_OPTIONAL = (pump.STATUS_CHANGED, pump.STATUS_READER)


class _Pump:
    """The requests of one connection."""

    def __init__(self, link: Link, e2e: bool) -> None:
        self._link = link
        self._e2e = e2e
        self._requests: Counter[str] = Counter()
        #: Whether the pump has announced a change since this was last cleared.
        self.changed = False

    def _numbered(self, control_point: str, request: bytes) -> bytes:
        self._requests[control_point] += 1
        return pump.protect(request, self._requests[control_point] - 1) if self._e2e else request

    async def ask_status_reader(self, request: bytes) -> bytes | None:
        if not self._link.has(pump.STATUS_READER):
            return None
        await self._link.request(pump.STATUS_READER, self._numbered(pump.STATUS_READER, request))
        clock = asyncio.get_running_loop().time
        deadline = clock() + REPLY_S
        while clock() < deadline and (notification := await self._link.receive(deadline - clock())):
            if notification.characteristic == pump.STATUS_READER:
                return notification.value
            self.changed |= notification.characteristic == pump.STATUS_CHANGED
        return None

    async def active_basal(self) -> pump.ActiveBasal | None:
        status = await self._link.read(pump.STATUS, partial(pump.decode_status, e2e=self._e2e))
        if status.therapy_state in pump.THERAPY_HALTED:
            return pump.ActiveBasal(0.0)
        reply = await self.ask_status_reader(pump.ACTIVE_BASAL_REQUEST)
        with suppress(DecodeError):
            return pump.decode_active_basal(reply, self._e2e) if reply else None
        return None

    async def _fetch(self, request: bytes) -> tuple[Transfer, list[HistoryEvent], set[bytes]]:
        """The transfer, its good events and its damaged ones."""
        outcome_of = partial(pump.report_outcome, e2e=self._e2e)
        transfer = await fetch(self._link, pump.RECORD_ACCESS, self._numbered(pump.RECORD_ACCESS, request), outcome_of)
        self.changed |= bool(transfer.values(pump.STATUS_CHANGED))
        events, damaged = [], set()
        for value in transfer.values(pump.HISTORY):
            try:
                events.append(decode_history(value, self._e2e))
            except DecodeError:
                damaged.add(value)
        return transfer, events, damaged

    async def recent_history(self) -> list[HistoryEvent]:
        # A pump may hold months. Its few reference times tell where the last days begin.
        transfer, references, _ = await self._fetch(pump.reference_times_request())
        if not transfer.unsupported:
            transfer.require_finished()
        return await self.history_from(first_needed(sorted(references, key=lambda each: each.sequence), _HISTORY_S))

    async def history_from(self, first: int) -> list[HistoryEvent]:
        """Every event from `first` on. A hole is accepted only if it is the same twice, and so in the pump itself."""
        found: dict[int, HistoryEvent] = {}
        earlier_flaws = None
        for _ in range(_FETCH_ATTEMPTS):
            transfer, events, damaged = await self._fetch(pump.history_request(first))
            transfer.require_finished()
            found.update((event.sequence, event) for event in events)
            numbers = sorted(found)
            before_holes = [number for number in numbers[:-1] if number + 1 not in found]
            if not (damaged or before_holes) or (damaged, before_holes) == earlier_flaws:
                return [found[number] for number in numbers]
            earlier_flaws = (damaged, before_holes)
            if first in found:
                first = min(before_holes, default=numbers[-1])
        raise SourceError("the pump's history keeps arriving damaged")


def _parse_pins(state: Any) -> dict[str, Pin]:
    return {str(name): Pin(float(time), bool(confirmed)) for name, (time, confirmed) in dict(state).items()}


class PumpSource:
    """`tz` is the zone of a pump whose clock names none; by default, the system's."""

    def __init__(self, address: str, *, adapter: str | None = None, tz: tzinfo | None = None) -> None:
        self._address = checked_address(address)
        self._adapter = adapter
        self._tz = tz
        # Outlives a connection, so that the next one fetches only what is new.
        self._history: list[HistoryEvent] = []

    async def run(self, sink: Sink) -> None:
        async with open_link(self._address, self._adapter, pump.SERVICE) as link:
            device = _Pump(link, (await link.read(pump.FEATURES, pump.decode_features)).e2e)
            for characteristic in (pump.HISTORY, pump.RECORD_ACCESS, *filter(link.has, _OPTIONAL)):
                await link.subscribe(characteristic)
            await self._follow(link, device, sink)

    async def _follow(self, link: Link, device: _Pump, sink: Sink) -> None:
        clock = asyncio.get_running_loop().time
        progress = Progress(sink, "pump", self._address)
        timeline = Timeline(progress.load(_parse_pins) or {}, self._tz)
        submitted: dict[str, Event | None] = {}
        looked_at: float | None = None
        basal: pump.ActiveBasal | None = None
        reported: str | None = None
        while True:
            device.changed = False
            await device.ask_status_reader(pump.REARM_HISTORY_REQUEST)
            asked_at = clock()
            grew = await self._update_history(device)
            # An event that was not there at the last look, a moment ago, tells what time it is on the pump.
            fresh = grew and looked_at is not None and clock() - looked_at < TOLERANCE_S
            looked_at, now = asked_at, sink.now()
            current = doses(timeline.place(self._history, now, newest_is_fresh=fresh), now)
            await progress.deliver(changes(current, submitted, now), timeline.pins)
            submitted = current

            # A flat rate leaves no trace in the history, so then the pump is asked for it.
            if not (timeline.current and any(isinstance(event.body, BasalChanged) for event in self._history)):
                earlier, basal = basal, await device.active_basal()
                if basal and _rates(basal) != (earlier and _rates(earlier)):
                    await progress.deliver(_rate_events(basal, sink.now()))

            detail = _clock_note(timeline.current) if self._history else ""
            if detail != reported:
                sink.report(True, reported := detail)
            await asyncio.sleep(SHORTEST_POLL_S)
            if not device.changed:
                await link.receive(POLL_EVERY_S)

    async def _update_history(self, device: _Pump) -> bool:
        """Return whether the history that was known has grown."""
        newest = self._history[-1] if self._history else None
        more = await device.history_from(newest.sequence) if newest else []
        if more[:1] != [newest]:
            # The first look, or the pump was reset, or it has overwritten what the hub last saw.
            self._history = await device.recent_history()
            return False
        history = self._history + more[1:]
        first = first_needed(history, _HISTORY_S)
        self._history = [event for event in history if event.sequence >= first][-MAX_RECORDS:]
        return len(more) > 1


def _rates(basal: pump.ActiveBasal) -> tuple[float, float | None]:
    return basal.scheduled_u_per_h, basal.temporary_u_per_h


def _rate_events(basal: pump.ActiveBasal, now: float) -> dict[str, Event]:
    # The plain rate goes a second earlier, to be the one that resumes.
    events = [Event(now - 1, Kind.BASAL_RATE, basal.scheduled_u_per_h)]
    if basal.temporary_u_per_h is not None:
        events.append(Event(now, Kind.BASAL_RATE, basal.temporary_u_per_h, float(basal.remaining_min)))
    return {f"rate:{event.time:.0f}": event for event in events if is_possible(event)}


def _clock_note(pin: Pin | None) -> str:
    if pin is None:
        return "the pump's clock disagrees with the hub's, so its doses are held back until it next records an event"
    return "" if pin.confirmed else "doses are timed by the pump's own clock until it next records an event"
