"""When a pump's history happened, by the hub's clock.

A pump's date may be wrong, in an unknown zone, or changed by its user, but the time between its events is sound.
So history is joined into unbroken stretches, and each is pinned to the hub's clock by an event seen as it happened.
Until there is one the pump's date serves, if it can be right.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import NamedTuple

from firmware_bridge.ble.codecs.pump_history import CLOCK_LOST, CLOCK_PERIODIC, CLOCK_SET, HistoryEvent, ReferenceTime

# Covers the time between two looks at the history. A smaller error is not worth moving doses for.
TOLERANCE_S = 120.0
# A pump writes a reference time at least every 65,535 s, so its newest event is never much older.
_LONGEST_SILENCE_S = 65_535 + 3600


class Placed(NamedTuple):
    time: float
    #: Names the reference time before the event. It never changes, and is not reused when a pump is reset.
    reference: str
    event: HistoryEvent


class Pin(NamedTuple):
    """The hub's time at a reference time."""

    time: float
    #: False while it rests on the pump's own date.
    confirmed: bool


@dataclass(slots=True)
class _Stretch:
    #: Times count from the stretch's first reference time.
    events: list[Placed] = field(default_factory=list)
    references: dict[str, float] = field(default_factory=dict)
    #: When the stretch began by the pump's newest date, unless its clock was lost.
    claimed_start: float | None = None


def _claimed_time(reference: ReferenceTime, tz: tzinfo | None) -> float | None:
    wall, offset_s = reference.time.wall, reference.time.utc_offset_s
    if wall is None or not 1971 <= wall.year <= 9000:
        return None
    return wall.replace(tzinfo=tz).timestamp() if offset_s is None else wall.replace(tzinfo=UTC).timestamp() - offset_s


def _seconds_between(earlier: ReferenceTime, later: ReferenceTime, header_offset_s: int) -> float:
    # The dates of an untouched clock stand in where the header is blank, or a reference time is missing between them.
    same_zone = earlier.time.utc_offset_s == later.time.utc_offset_s
    if later.reason == CLOCK_PERIODIC and same_zone and earlier.time.wall and later.time.wall:
        by_date_s = (later.time.wall - earlier.time.wall).total_seconds()
        if header_offset_s == 0 or by_date_s > _LONGEST_SILENCE_S:
            return by_date_s
    return header_offset_s


def _stretches(history: Iterable[HistoryEvent], tz: tzinfo | None) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    reference: ReferenceTime | None = None
    name, base_s, last_offset_s, clock_lost = "", 0.0, 0, False
    for event in history:
        if isinstance(event.body, ReferenceTime):
            step_s = _seconds_between(reference, event.body, event.offset_s) if reference else -1
            reference = event.body
            clock_lost = reference.reason == CLOCK_LOST or (clock_lost and reference.reason != CLOCK_SET)
            if reference.reason == CLOCK_LOST or step_s < last_offset_s:
                stretches.append(_Stretch())
                base_s = 0.0
            else:
                base_s += step_s
            wall = reference.time.wall
            name, last_offset_s = f"{event.sequence}@{wall.isoformat() if wall else ''}", 0
            claimed = None if clock_lost else _claimed_time(reference, tz)
            stretches[-1].claimed_start = None if claimed is None else claimed - base_s
        elif not stretches:
            continue
        else:
            if event.offset_s < last_offset_s - TOLERANCE_S:
                # Time ran backwards, so a reference time is missing.
                stretches.append(_Stretch())
                reference, name, base_s = None, f"{event.sequence}+{event.offset_s}", 0.0
            last_offset_s = event.offset_s
        stretches[-1].references[name] = base_s
        stretches[-1].events.append(Placed(base_s + last_offset_s, name, event))
    return stretches


class Timeline:
    def __init__(self, pins: dict[str, Pin], tz: tzinfo | None) -> None:
        #: One for each stretch, newest first, by the name of a reference time. Worth keeping across restarts.
        self.pins = pins
        #: The pin of the newest stretch, or None if its events are being held back.
        self.current: Pin | None = None
        self._tz = tz

    def place(self, history: Sequence[HistoryEvent], now: float, *, newest_is_fresh: bool) -> list[Placed]:
        """The events whose time is known. `newest_is_fresh` says that the last one has only just happened."""
        placed: list[Placed] = []
        pins: dict[str, Pin] = {}
        self.current = None
        ends_by = now
        for age, stretch in enumerate(reversed(_stretches(history, self._tz))):
            length_s = stretch.events[-1].time
            start = self._pinned_start(stretch)
            if age == 0 and newest_is_fresh:
                agrees = start is not None and abs(start.time + length_s - now) <= TOLERANCE_S
                start = Pin(start.time if start and agrees else float(int(now - length_s)), True)
            elif start is None and stretch.claimed_start is not None:
                idle_s = ends_by - stretch.claimed_start - length_s
                if idle_s >= -TOLERANCE_S and (age > 0 or idle_s <= _LONGEST_SILENCE_S):
                    start = Pin(stretch.claimed_start, False)
            if start is None:
                continue
            name, reference_s = next(reversed(stretch.references.items()))
            pins[name] = Pin(start.time + reference_s, start.confirmed)
            # Events in the future mean that the hub's clock went back. They wait for it, or for a fresh event.
            if start.time + length_s <= ends_by + TOLERANCE_S:
                placed[:0] = [each._replace(time=start.time + each.time) for each in stretch.events]
                ends_by = start.time + stretch.events[0].time
                if age == 0:
                    self.current = start
        self.pins = pins
        return placed

    def follow_hub_step(self, step_s: float) -> None:
        """Move the newest stretch, which was pinned before the hub's clock was set."""
        if self.pins and abs(step_s) > TOLERANCE_S:
            name, pin = next(iter(self.pins.items()))
            self.pins[name] = pin._replace(time=pin.time + step_s)

    def _pinned_start(self, stretch: _Stretch) -> Pin | None:
        for name, pin in self.pins.items():
            if name in stretch.references:
                return Pin(pin.time - stretch.references[name], pin.confirmed)
        return None


def first_needed(history: Sequence[HistoryEvent], span_s: float) -> int:
    """The sequence number of the reference time from which `history` covers its last `span_s`, or 0 for all of it."""
    covered_s = 0
    for event in reversed(history):
        if isinstance(event.body, ReferenceTime):
            if covered_s >= span_s:
                return event.sequence
            covered_s += event.offset_s
    return 0
