"""Weighs the dates of new readings against the hub's clock, and tells the user when the two keep differing."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import attrgetter

from edge.contracts.alerts import AlertSettings
from edge.contracts.events import Event, Kind
from edge.contracts.hub import HubSettings
from edge.contracts.source import Record
from edge.hub.archive import HUB, Archive
from edge.hub.clock import Correction, HubClock
from edge.hub.faults import Faults
from edge.hub.lag import LagWatch
from edge.hub.witness import MAX_WITNESSES

_DAY_S = 86_400
_time = attrgetter("time")


class DateWatch:
    def __init__(
        self,
        settings: HubSettings,
        clock: HubClock,
        archive: Archive,
        faults: Faults,
        correct: Callable[[Correction | None], None],
    ) -> None:
        self._settings, self._clock, self._archive, self._faults = settings, clock, archive, faults
        self._correct, self._lag = correct, LagWatch()

    def weigh(self, source: str, records: Sequence[Record], own_clock: bool) -> None:
        clock, readings = self._clock, defaultdict[tuple[Kind, str], list[Event]](list)
        for record in records:
            if record.event and record.event.is_reading and not self._archive.ledger.get(source, record.key):
                readings[record.event.kind, record.event.source].append(record.event)
        # The newest first, so that another app's history in the same upload is weighed against it.
        newest_of_each = (max(events, key=_time) for events in readings.values())
        for newest in sorted(newest_of_each, key=_time, reverse=True)[:MAX_WITNESSES]:
            kind, name = newest.kind, newest.source
            if own_clock:
                check = clock.check_readings if kind is Kind.CGM else clock.check_sticks
                dates = [event.time for event in readings[kind, name]]
                self._correct(check(f"{kind} {name}", dates, ends_low=newest.value < self._in_force().low_mgdl))
            if kind is Kind.CGM and clock.speed == 1:
                self._lag.hear(name, newest.time - clock.now(), clock.elapsed())

    def report(self, *, is_lag_told: bool) -> None:
        """`is_lag_told` says that no_data names the lag, which the user is to hear of only once."""
        ahead = "Readings from the phone are dated in the future and cannot be used; check both clocks"
        self._faults.report("clock", None if self._clock.unresolved_lead_s is None else ahead)
        message, today = self._lag.message(self._clock.elapsed()), int(self._clock.now() // _DAY_S)
        is_lag_told = is_lag_told or self._lag.goes_stale(self._in_force())
        # A lag that returns on the same or the next day is not news.
        is_news = not is_lag_told and self._archive.recall(HUB, "lag_day") not in (str(today), str(today - 1))
        self._faults.report("lag", message, repeats=False, is_news=is_news)
        if message:
            self._archive.remember(HUB, "lag_day", str(today))

    def _in_force(self) -> AlertSettings:
        now, settings = self._clock.now(), self._settings
        return settings.alerts.at(now + settings.utc_offset_s(now))
