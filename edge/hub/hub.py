"""A batch goes to the guard, then to dispatch, then to the journal."""

import json
import logging
import math
import secrets
from collections.abc import Callable, Sequence

from edge.alerts.board import WORST_FIRST
from edge.contracts.alerts import Alert
from edge.contracts.events import Kind
from edge.contracts.hub import HubSettings
from edge.contracts.notifier import RouteSettings
from edge.contracts.source import Record
from edge.hub.archive import HUB, Archive
from edge.hub.clock import Correction, HubClock
from edge.hub.dates import DateWatch
from edge.hub.dispatch import Dispatch
from edge.hub.faults import Faults
from edge.hub.guard import Guard
from edge.hub.intake import Intake, sound_records
from edge.journal.schema import Entry
from edge.journal.writer import JournalWriter
from edge.model import Model
from edge.pipeline import Output

log = logging.getLogger(__name__)

LARGE_BATCH_RECORDS = 500
# A long upload is many large batches, and one job.
JOB_ENDS_AFTER_S = 2.0


class Hub:
    def __init__(
        self,
        settings: HubSettings,
        routes: Sequence[RouteSettings],
        clock: HubClock,
        journal: JournalWriter,
        model: Model,
    ) -> None:
        self.settings, self.clock = settings, clock
        self.archive = Archive(settings, clock, journal)
        self.intake = Intake(self.archive.ledger, journal, self._apply)
        self.guard = Guard(model, settings.alerts, self.archive.recent)
        self.faults = Faults(clock, self.archive, lambda alerts: self._tell(Output(alerts=alerts)))
        self.dates = DateWatch(settings, clock, self.archive, self.faults, self._correct_clock)
        self.dispatch = Dispatch(routes, lambda: secrets.token_urlsafe(16))
        #: Each is called with all news. It must not block; what it raises is logged.
        self.listeners: list[Callable[[Output], None]] = []
        #: Each is called after the hub's clock has been moved.
        self.clock_listeners: list[Callable[[], None]] = []
        #: Set by a large job, and cleared by whoever gives its memory back.
        self.has_done_large_job = False
        self._large_batch_at = math.inf

    def now(self) -> float:
        self._correct_clock(self.clock.check_system())
        return self.clock.now()

    @property
    def active_alerts(self) -> list[Alert]:
        return sorted(self.guard.active_alerts + self.faults.active, key=lambda alert: WORST_FIRST.index(alert.kind))

    @property
    def next_deadline(self) -> float:
        return min(self.guard.next_deadline, self.faults.next_deadline, self.dispatch.next_deadline)

    @property
    def minute_of_day(self) -> int | None:
        now = self.clock.now()
        return None if self.clock.lost else int(now + self.settings.utc_offset_s(now)) // 60 % 1440

    async def submit(self, source: str, records: Sequence[Record], *, own_clock: bool = False) -> bool:
        """`Sink.submit`. Everything that can raise an alert happens before the first await."""
        records = sound_records(source, records)
        self.now()
        self.dates.weigh(source, records, own_clock)
        stored = await self.intake.take(source, records, self.clock.now(), own_clock=own_clock)
        if len(records) > LARGE_BATCH_RECORDS:
            self._large_batch_at = self.clock.elapsed()
        return stored

    def advance(self) -> None:
        """Do whatever has fallen due."""
        if self.clock.elapsed() - self._large_batch_at >= JOB_ENDS_AFTER_S:
            self.has_done_large_job, self._large_batch_at = True, math.inf
        if due := self.archive.ledger.due(self.now()):
            self._apply(due, due)
        self.faults.advance()
        self.publish(self.guard.push([], self.archive.stamp(is_batch=False)))

    def publish(self, output: Output) -> None:
        """Pass on what the guard has given."""
        self._tell(output)
        for name, message in self.guard.faults.items():
            self.faults.report(name, message)

    def redispatch(self) -> None:
        """Call this after an answer, or news of a route."""
        self._tell(Output(), is_news=True)

    def _apply(self, added: list[Entry], removed: list[Entry]) -> None:
        now = self.archive.stamp()
        # Only queued here. It is committed together with the alerts that follow from it.
        events, withdrawn = self.archive.store(added, removed, now)
        self.publish(self.guard.push(events, now, withdrawn))
        for event in events:
            if event.kind is Kind.SNOOZE:
                self.faults.snooze(event)
        self._tell(Output(), is_news=True)

    def _tell(self, output: Output, *, is_news: bool = False) -> None:
        for notice in dict.fromkeys(output.notices):
            log.warning("%s", notice)
        now, active = self.clock.now(), self.active_alerts
        self.dispatch.hear(output.alerts, active, now)
        self.dispatch.settle(active, now, self.minute_of_day)
        saved = json.dumps(self.dispatch.save())
        if is_news or output.alerts or output.forecasts or saved != self.archive.recall(HUB, "dispatch"):
            for listener in list(self.listeners):
                try:
                    listener(output)
                except Exception:
                    log.exception("a listener failed")
        self.archive.store_alerts(output.alerts)
        self.archive.remember(HUB, "dispatch", saved)

    def _correct_clock(self, correction: Correction | None) -> None:
        if correction is None:
            return
        log.warning("the date is now the %s's; the hub's clock moves by %+.0f s", self.clock.state, correction.seconds)
        self.archive.shift(correction)
        self.dispatch.shift(correction.seconds)
        self.publish(self.guard.shift(correction, self.archive.stamp()))
        if correction.seconds:
            for listener in self.clock_listeners:
                listener()
