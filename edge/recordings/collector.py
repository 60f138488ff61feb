"""Gathers one file's events in compact columns, with an account of what was skipped."""

from array import array
from dataclasses import dataclass

from edge.errors import InputError
from edge.events import KIND_ORDER, MAX_MINUTES, MAX_TIME, VALUE_LIMITS, Event, Kind, check_event
from edge.recordings.dates import DateReader, Stamp
from edge.units import Units

NO_MINUTES = float("nan")
_CODES_AND_LIMITS = {kind: (KIND_ORDER[kind], VALUE_LIMITS[kind][0]) for kind in Kind}


class SparseTimes:
    """A time that few rows have."""

    def __init__(self) -> None:
        self.rows = array("I")
        self.seconds = array("d")
        self.spellings = array("H")

    def add(self, row: int, stamp: Stamp) -> None:
        if not 0 <= stamp.seconds < MAX_TIME:
            raise InputError("a time must lie between the years 1970 and 9998")
        self.rows.append(row)
        self.seconds.append(stamp.seconds)
        self.spellings.append(stamp.spelling)


@dataclass
class _Skipped:
    first_place: int
    count: int = 0


class Collector:
    """What a format's reader writes to. Rows stay in the file's order, which a repeated hour depends on."""

    def __init__(self, label: str, date_order: str | None, units: Units | None) -> None:
        self.label = label
        self.format_name = ""
        #: What the user said the glucose unit is.
        self.units = units
        self.time = DateReader(date_order)
        #: The line, row or record being read; 0 outside any.
        self.place = 0
        self.place_name = "line"
        #: An event log is refused for an impossible value and keeps its spelling of times; an export does neither.
        self.is_event_log = False
        self.seconds = array("d")
        self.offsets_s = array("i")
        self.spellings = array("H")
        self.kinds = array("B")
        self.values = array("d")
        self.minutes = array("d")
        self.arrived = SparseTimes()
        self.withdrawn = SparseTimes()
        self._notes: dict[str, None] = {}
        self._skipped: dict[str, _Skipped] = {}

    def add(
        self,
        stamp: Stamp,
        kind: Kind,
        value: float,
        minutes: float | None = None,
        arrived: Stamp | None = None,
        withdrawn: Stamp | None = None,
    ) -> None:
        code, limit = _CODES_AND_LIMITS[kind]
        if not 0 <= stamp.seconds < MAX_TIME:
            return self.skip("dated before 1970 or after 9998")
        if not 0 <= value <= limit or (minutes is not None and not 0 <= minutes <= MAX_MINUTES):
            if self.is_event_log:
                check_event(Event(stamp.seconds, kind, value, minutes))
            return self.skip(f"impossible {kind} value or duration")
        if arrived is not None:
            self.arrived.add(len(self.seconds), arrived)
        if withdrawn is not None:
            self.withdrawn.add(len(self.seconds), withdrawn)
        self.seconds.append(stamp.seconds)
        self.offsets_s.append(stamp.offset_s)
        self.spellings.append(stamp.spelling)
        self.kinds.append(code)
        self.values.append(value)
        self.minutes.append(NO_MINUTES if minutes is None else minutes)

    def skip(self, reason: str) -> None:
        """Count the current row as skipped. `reason` is never taken from the file, so it holds nothing personal."""
        if (skipped := self._skipped.get(reason)) is None:
            skipped = self._skipped[reason] = _Skipped(self.place)
        skipped.count += 1

    def note(self, text: str) -> None:
        self._notes[text] = None

    def notes(self) -> list[str]:
        skipped = [
            f"skipped {rows.count:,}: {reason}"
            + (f" ({'first at ' * (rows.count > 1)}{self.place_name} {rows.first_place})" if rows.first_place else "")
            for reason, rows in self._skipped.items()
        ]
        return [f"{self.label}: {note}" for note in (*skipped, *self._notes)]

    def located(self, error: InputError) -> InputError:
        place = f", {self.place_name} {self.place}" if self.place else ""
        return InputError(f"{self.label}{place}: {error}")
