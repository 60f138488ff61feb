"""One source's `Sink`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from edge.contracts.events import MAX_SOURCE_LENGTH, Kind
from edge.contracts.hub import HubAccess, Json
from edge.contracts.source import PUMP_SEEN_NOTE, Record, SourceSettings
from edge.daemon.insulin_rhythm import INSULIN_KINDS
from edge.daemon.supervisor import Supervisor
from edge.hub.hub import Hub
from edge.hub.shelf import HubShelf


class SourceRunner(Supervisor):
    def __init__(self, settings: SourceSettings, hub: Hub, access: HubAccess) -> None:
        title = f"Source {settings.name}"
        super().__init__(settings, hub, settings.identity, title, lambda: partial(settings.build(access).run, self))
        self.settings = settings
        self.shelf = HubShelf(hub.archive, hub.clock, settings.identity)
        #: The elapsed time of its newest sensor reading.
        self.glucose_at = -math.inf

    @property
    def gives_insulin(self) -> bool:
        return self.settings.gives_insulin or self.recall("gives_insulin") is not None

    @property
    def pump_seen(self) -> float:
        """Zero if never, or if the clock has since been put back past it."""
        seen = float(self.recall(PUMP_SEEN_NOTE) or 0)
        return seen if seen <= self._hub.clock.now() else 0.0

    async def submit(self, records: Sequence[Record]) -> bool:
        settings, clock, named = self.settings, self._hub.clock, []
        self._has_delivered()
        now, elapsed = clock.now(), clock.elapsed()
        for record in records:
            if event := record.event:
                name = f"{settings.name}/{event.source}" if event.source else settings.name
                record = Record(record.key, replace(event, source=name[:MAX_SOURCE_LENGTH]))
                if event.kind is Kind.CGM:
                    self.glucose_at = max(self.glucose_at, elapsed - max(0, now - event.time))
                elif event.kind in INSULIN_KINDS and not settings.own_clock:
                    self._hub.archive.remember(settings.identity, "gives_insulin", "yes")
            named.append(record)
        if records:
            self._forget_refusals()
        return await self._hub.submit(settings.identity, named, own_clock=settings.own_clock)

    async def stored(self, since: float, until: float) -> list[Record] | None:
        return await self._hub.intake.stored(self.settings.identity, since, until)

    def reconnect(self) -> None:
        """Start afresh, since whatever the source worked out from the hub's time is now wrong."""
        if self._attempt and not self.settings.own_clock:
            self._attempt.cancel()

    def describe(self) -> Json:
        return {
            "name": self.settings.name,
            "type": self.settings.type,
            "connected": self.connected,
            "detail": self.detail,
            "silent_s": None if self.heard_at is None else round(self._hub.clock.elapsed() - self.heard_at),
        }
