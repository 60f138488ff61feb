"""What phones can read, receive and write, apart from the transport and from who is allowed to."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

from edge.alerts.types import DEFAULT_SNOOZE_MINUTES, SNOOZE_ALL_ACTIVE, Alert, AlertSettings
from edge.errors import InputError
from edge.events import Event, Kind, check_event
from edge.forecast import Forecast
from firmware_bridge.phone import gadgetbridge, protocol
from firmware_bridge.phone.delivery import AlertDelivery
from firmware_bridge.phone.protocol import Acknowledge, Characteristic, Log, NumberedAlert, Reading, Snooze
from firmware_bridge.source import Record

MAX_LOG_AGE_S = 24 * 3600
MAX_LOG_LEAD_S = 60
MAX_EVENTS_PER_MINUTE = 30


class Hub(Protocol):
    """The service's view of the daemon."""

    def now(self) -> float: ...

    def readings(self) -> Sequence[Reading]:
        """At least the last three hours, and the newest reading however old, in order of time."""

    def forecast(self) -> Forecast | None:
        """The newest, or in a gap the estimate."""

    def active_alerts(self) -> Sequence[Alert]:
        """Worst first."""

    async def submit(self, records: Sequence[Record]) -> bool:
        """Act on `records`, and return whether they are durably stored."""

    def unanswered(self, alert: Alert) -> None:
        """No phone answered `alert` in time, or none is there to."""


class NotStoredError(Exception):
    """The hub took an entry, but could not store it."""


class PhoneService:
    def __init__(
        self,
        hub: Hub,
        settings: AlertSettings,
        *,
        answer_within_s: float,
        gadgetbridge_mode: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        #: Set by the transport: notifies or indicates a characteristic, by UUID, to every subscriber.
        self.send: Callable[[str, bytes], None] = lambda uuid, value: None
        self.gadgetbridge_mode = gadgetbridge_mode
        self._hub = hub
        self._settings = settings
        self._clock = clock
        # Numbers start at the time, so that an answer from before a restart matches no later alert.
        self._delivery = AlertDelivery(int(hub.now()) & 0xFFFF_FFFF, answer_within_s)
        self._ringer = gadgetbridge.Ringer()
        self._phones: dict[str, gadgetbridge.FindButton] = {}
        self._shown: tuple[bytes, bytes, int] | None = None
        self._revision = 0
        self._heartbeat_at = clock()
        self._event_times: list[float] = []
        self._wake = asyncio.Event()

    async def run(self) -> None:
        """Keep the timers. They run with or without a radio, since the local alarm hangs on them."""
        self.refresh()
        while True:
            self._wake.clear()
            wait_s = self.tick()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._wake.wait()

    def tick(self) -> float:
        """Do what is due, and return the seconds until more is."""
        elapsed_s = self._clock()
        for alert in self._delivery.take_overdue(elapsed_s if self._phones else math.inf):
            self._hub.unanswered(alert)
        for numbered in self._delivery.take_resends(elapsed_s):
            self.send(Characteristic.ALERTS, bytes(numbered))
        if self._heartbeat_at <= elapsed_s:
            self._beat()
        return min(self._heartbeat_at, self._delivery.next_deadline_s or math.inf) - elapsed_s

    def refresh(self) -> None:
        """Call when the hub's readings, forecast or alerts may have changed."""
        changes = self._delivery.update(self._hub.active_alerts(), self._hub.now(), self._clock())
        self._announce(changes)
        glucose = self.read(Characteristic.GLUCOSE)
        shown = (glucose, self.read(Characteristic.FORECAST), hash(self.read(Characteristic.HISTORY)))
        is_new = shown != self._shown
        if is_new:
            self._shown = shown
            self._revision += 1
            self.send(Characteristic.GLUCOSE, glucose)
        if is_new or changes:
            self._beat()

    def set_connected_phones(self, phones: set[str]) -> None:
        arrived = phones - self._phones.keys()
        self._phones = {phone: self._phones.get(phone) or gadgetbridge.FindButton() for phone in phones}
        if arrived:  # BlueZ keeps a bonded phone's subscriptions, so it need not subscribe again.
            self.subscribed(Characteristic.ALERTS)
            self.subscribed(gadgetbridge.UART_TO_PHONE_UUID)
        self._wake.set()

    def subscribed(self, uuid: str) -> None:
        """Give a phone what is still active."""
        if uuid == Characteristic.ALERTS:
            for numbered in self._delivery.active:
                self.send(uuid, bytes(numbered))
        elif uuid == gadgetbridge.UART_TO_PHONE_UUID:
            self._ring(again=True)
        else:
            self.send(uuid, self.read(uuid))

    def read(self, uuid: str) -> bytes:
        hub = self._hub
        match uuid:
            case Characteristic.HEARTBEAT:
                return protocol.encode_heartbeat(hub.now(), self._revision, self._delivery.sequence, self._settings)
            case Characteristic.GLUCOSE:
                readings = hub.readings()
                return protocol.encode_glucose(readings[-1] if readings else None, hub.forecast())
            case Characteristic.FORECAST:
                return protocol.encode_forecast(hub.forecast())
            case Characteristic.HISTORY:
                return protocol.encode_history(hub.readings(), hub.now())
            case Characteristic.ALERTS:
                return protocol.encode_active_alerts(self._delivery.sequence, self._delivery.active)
        return b""

    async def write(self, phone: str, uuid: str, data: bytes) -> None:
        """Raises InputError for a write that is refused, and NotStoredError."""
        if uuid == gadgetbridge.UART_FROM_PHONE_UUID:
            if phone in self._phones and self._phones[phone].pressed(data) and self._delivery.active:
                await self._snooze(SNOOZE_ALL_ACTIVE, DEFAULT_SNOOZE_MINUTES)
            return
        match protocol.parse_command(data):
            case Acknowledge(sequence):
                self._announce(self._delivery.acknowledge(sequence))
            case Snooze(alert_number, minutes):
                await self._snooze(alert_number, minutes)
            case Log() as entry:
                await self._log(entry)

    async def _snooze(self, alert_number: int, minutes: float) -> None:
        # A snooze works even if the disk does not, so the phone is not told of a failure to store it.
        now = self._hub.now()
        await self._submit(f"snooze:{now:.3f}:{alert_number}", Event(now, Kind.SNOOZE, alert_number, minutes))

    async def _log(self, entry: Log) -> None:
        if not -MAX_LOG_LEAD_S <= self._hub.now() - entry.time <= MAX_LOG_AGE_S:
            raise InputError("an entry's time must lie in the last 24 hours")
        if not await self._submit(f"entry:{entry.entry_id}", Event(entry.time, entry.kind, entry.value)):
            raise NotStoredError

    async def _submit(self, key: str, event: Event) -> bool:
        check_event(event)
        elapsed_s = self._clock()
        self._event_times = [at for at in self._event_times if at > elapsed_s - 60]
        if len(self._event_times) >= MAX_EVENTS_PER_MINUTE:
            raise InputError(f"phones may send at most {MAX_EVENTS_PER_MINUTE} snoozes and entries a minute")
        self._event_times.append(elapsed_s)
        stored = await self._hub.submit([Record(key, event)])
        self.refresh()
        return stored

    def _announce(self, changes: Sequence[NumberedAlert]) -> None:
        for numbered in changes:
            self.send(Characteristic.ALERTS, bytes(numbered))
        if changes:
            self._ring()
            self._wake.set()

    def _ring(self, *, again: bool = False) -> None:
        if self.gadgetbridge_mode:
            for packet in self._ringer.update(self._delivery.active, again=again):
                self.send(gadgetbridge.UART_TO_PHONE_UUID, packet)

    def _beat(self) -> None:
        self._heartbeat_at = self._clock() + protocol.HEARTBEAT_INTERVAL_S
        self.send(Characteristic.HEARTBEAT, self.read(Characteristic.HEARTBEAT))
