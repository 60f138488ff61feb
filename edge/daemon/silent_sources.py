"""Noticing a source of insulin that has stopped while glucose goes on, which no other alert would tell."""

import math
from collections.abc import Sequence

from edge.contracts.events import MAX_AHEAD_S
from edge.daemon.insulin_rhythm import Rhythm, find_rhythm
from edge.daemon.source_runner import SourceRunner
from edge.hub.archive import HUB
from edge.hub.hub import Hub

MISSED_AFTER_S = 30 * 60.0
LOOK_EVERY_S = 60.0
_STOPPED = "insulin stopped"


class SilenceWatch:
    def __init__(self, hub: Hub, sources: Sequence[SourceRunner]) -> None:
        self._hub, self._sources = hub, sources
        #: By fault: the elapsed time since which insulin has been missing and glucose has not.
        self._missing_since: dict[str, float] = {}
        self._missed: set[str] = set()
        self._rhythm: Rhythm | None = None
        self._looked_at = -math.inf

    def check(self) -> None:
        for source in self._sources:
            name = source.settings.name
            is_away = source.gives_insulin and not source.connected and not source.has_fault
            is_missed = self._is_missed(f"silent {name}", is_away, source.reached_at)
            message = f"Source {name} cannot be reached, so its insulin is not counted in the forecast"
            self._hub.faults.report(f"silent {name}", message if is_missed else None)
        self._check_rhythm()

    def _check_rhythm(self) -> None:
        archive, rhythm = self._hub.archive, self._current_rhythm()
        source = next((each for each in self._sources if rhythm and each.settings.identity == rhythm.source), None)
        is_told = source is None or source.has_fault or f"silent {source.settings.name}" in self._missed
        is_overdue = rhythm is not None and not is_told and self._hub.clock.now() >= rhythm.due
        if self._is_missed(_STOPPED, is_overdue) and rhythm and source:
            name = source.settings.name
            message = f"Source {name} has sent no insulin for hours, so the forecast may lack doses; check the pump"
            # Neither a restart nor the pen doses that stand in for the pump make the same stop news again.
            is_news = archive.recall(HUB, "missed_basal") != rhythm.last_key
            self._hub.faults.report(_STOPPED, message, repeats=False, is_news=is_news)
            archive.remember(HUB, "missed_basal", rhythm.last_key)
        else:
            self._hub.faults.report(_STOPPED, None)

    def _current_rhythm(self) -> Rhythm | None:
        """It takes a pass over days of events, so a delivery prompts one only while insulin is missing."""
        archive, clock = self._hub.archive, self._hub.clock
        is_missing = _STOPPED in self._missing_since or _STOPPED in self._missed
        has_news = is_missing and any((each.heard_at or 0) >= self._looked_at for each in self._sources)
        if has_news or clock.elapsed() - self._looked_at >= LOOK_EVERY_S:
            since, until = clock.known_from, clock.now() + MAX_AHEAD_S
            entries = (e for e in archive.ledger.entries() if e.event.known_at >= since and e.event.time <= until)
            self._rhythm = find_rhythm(entries, {each.settings.identity: each.pump_seen for each in self._sources})
            self._looked_at = clock.elapsed()
        return self._rhythm

    def _is_missed(self, fault: str, is_missing: bool, reached_at: float = -math.inf) -> bool:
        """Whether it has been missing through half an hour of readings. A backlog has then had time to come."""
        elapsed, glucose_at = self._hub.clock.elapsed(), max(source.glucose_at for source in self._sources)
        if not is_missing:
            self._missing_since.pop(fault, None)
            self._missed.discard(fault)
        elif elapsed - glucose_at >= 60 * self._hub.settings.alerts.no_data_minutes:
            self._missing_since.pop(fault, None)  # the person is away, or `no_data` tells
        else:
            since = self._missing_since[fault] = max(self._missing_since.get(fault, elapsed), reached_at)
            # By a reading, not the time: one that is merely still fresh does not show that the sensor works.
            if glucose_at - since >= MISSED_AFTER_S:
                self._missed.add(fault)
            elif reached_at >= since:
                self._missed.discard(fault)
        return fault in self._missed
