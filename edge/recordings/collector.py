"""Gathers one file's events in compact columns, with an account of what was skipped."""

from array import array
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

from edge.contracts.errors import InputError
from edge.contracts.events import KIND_ORDER, MAX_MINUTES, MAX_TIME, MIN_TIME, VALUE_LIMITS, Event, Kind, check_event
from edge.contracts.units import Units
from edge.recordings.dates import DateReader, Stamp
from edge.recordings.numbers import HIGHEST_MMOL, amount, bound_mgdl, glucose_in, is_blank, is_word, to_mgdl
from edge.recordings.text import fold

MAX_EVENTS = 20_000_000
MAX_SOURCES = 10_000
MAX_UNLISTED_WORDS = 20
NO_MINUTES = float("nan")
_CODES_AND_LIMITS = {kind: (KIND_ORDER[kind], VALUE_LIMITS[kind][0]) for kind in Kind}


class Source(NamedTuple):
    name: str = ""
    #: What marks out a sensor in a vendor's file. It is only compared, and never becomes a name.
    serial: str = ""


UNNAMED = Source()


class SparseTimes:
    """A time that few rows have."""

    def __init__(self) -> None:
        self.rows = array("I")
        self.seconds = array("d")
        self.spellings = array("H")

    def add(self, row: int, stamp: Stamp) -> None:
        if not MIN_TIME <= stamp.seconds < MAX_TIME:
            raise InputError("a time must lie between the years 1900 and 9998")
        self.rows.append(row)
        self.seconds.append(stamp.seconds)
        self.spellings.append(stamp.spelling)


@dataclass
class _Skipped:
    first_place: str
    count: int = 0


@dataclass
class UnlistedWord:
    first_place: int
    refusal: str
    rows: "array[int]" = field(default_factory=lambda: array("I"))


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
        self.sheet_name = ""
        self.impossible_glucose = 0
        #: Neither the file nor the user names the glucose unit.
        self.unit_is_assumed = False
        #: How many values were words such as Low, which say nothing of the unit.
        self.limit_words = 0
        #: Rows whose glucose does not fit its unit. They hold the number as written, until `settle_units`.
        self.doubtful_rows = array("I")
        self.doubtful_places = array("I")
        #: Rows that have a word in place of glucose. They hold zero, until `settle_words`.
        self.unlisted_words: dict[str, UnlistedWord] = {}
        #: Doses of no stated kind. They are boluses, until `settle_doses`.
        self.untyped_rows = array("I")
        #: An event log is refused for an impossible value and keeps its spelling of times; an export does neither.
        self.is_event_log = False
        #: As in a hub's export, every row has an arrival with a zone. Anyone can write that, so it proves nothing.
        self.may_be_from_a_hub = False
        self.seconds = array("d")
        self.offsets_s = array("i")
        self.spellings = array("H")
        self.kinds = array("B")
        self.values = array("d")
        self.minutes = array("d")
        self.sources = {UNNAMED: 0}
        self.source_numbers = array("H")
        self.arrived = SparseTimes()
        self.withdrawn = SparseTimes()
        #: Rows that also have a device's own count of seconds, which ignores clock changes, and which device's.
        self.counted_rows = array("I")
        self.counts_s = array("d")
        self.counters = array("I")
        #: The person's zone, if the file names it.
        self.home_zone: tzinfo | None = None
        #: What becomes events only together with the person's other files.
        self.deferred: list[object] = []
        self.caveats: dict[str, None] = {}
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
        source: Source = UNNAMED,
    ) -> None:
        code, limit = _CODES_AND_LIMITS[kind]
        if not MIN_TIME <= stamp.seconds < MAX_TIME:
            return self.skip("dated before 1900 or after 9998")
        if not 0 <= value <= limit or (minutes is not None and not 0 <= minutes <= MAX_MINUTES):
            if self.is_event_log:
                check_event(Event(0, kind, value, minutes))
            self.impossible_glucose += kind is Kind.CGM
            return self.skip(f"impossible {kind} value or duration")
        if len(self.seconds) >= MAX_EVENTS:
            raise InputError(f"a file may hold at most {MAX_EVENTS:,} events")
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
        self.source_numbers.append(0 if source is UNNAMED else self._source_number(source))

    def _source_number(self, source: Source) -> int:
        if source not in self.sources and len(self.sources) > MAX_SOURCES:
            self.note(f"names over {MAX_SOURCES:,} sources; the events of the rest were kept without a name")
            return 0
        return self.sources.setdefault(source, len(self.sources))

    def add_glucose(self, stamp: Stamp, kind: Kind, cell: str, units: Units, source: Source = UNNAMED) -> None:
        try:
            value = None if is_blank(cell) else self.glucose(cell, units)
        except InputError as error:
            if not is_word(cell) or len(self.unlisted_words) > MAX_UNLISTED_WORDS:
                raise
            row = len(self.seconds)
            self.add(stamp, kind, 0, source=source)
            if len(self.seconds) > row:
                self.unlisted_words.setdefault(fold(cell), UnlistedWord(self.place, str(error))).rows.append(row)
                self.limit_words += 1
            return
        if value and value[0]:
            self.add_measured(stamp, kind, *value, source=source)
        else:
            self.skip("no glucose value")

    def glucose(self, cell: str, units: Units) -> tuple[float, Units, bool]:
        """A cell's number, its unit, and whether the cell itself gave that."""
        value, own_units = glucose_in(cell)
        if own_units is None:
            return value, units, False
        self.limit_words += bound_mgdl(cell) is not None
        return value, own_units, True

    def add_measured(
        self,
        stamp: Stamp,
        kind: Kind,
        value: float,
        units: Units,
        is_certain: bool = False,
        *,
        minutes: float | None = None,
        arrived: Stamp | None = None,
        withdrawn: Stamp | None = None,
        source: Source = UNNAMED,
    ) -> None:
        """Add a glucose value. Every reader's goes through here, so that none is taken in a unit it does not fit."""
        in_doubt = value >= HIGHEST_MMOL if units is Units.MMOL else 0 < value < HIGHEST_MMOL and not is_certain
        row = len(self.seconds)
        self.add(stamp, kind, value if in_doubt else to_mgdl(value, units), minutes, arrived, withdrawn, source)
        if in_doubt and len(self.seconds) > row:
            self.doubtful_rows.append(row)
            self.doubtful_places.append(self.place)

    def add_amount(self, stamp: Stamp, kind: Kind, cell: str) -> bool:
        """Add a dose or a meal unless the cell is empty or zero, and return whether it held one."""
        if value := amount(cell, kind):
            self.add(stamp, kind, value)
        return bool(value)

    def add_untyped_dose(self, stamp: Stamp, cell: str) -> bool:
        """As `add_amount`, for insulin that may be fast or long-acting."""
        row = len(self.seconds)
        has_dose = self.add_amount(stamp, Kind.BOLUS, cell)
        if len(self.seconds) > row:
            self.untyped_rows.append(row)
        return has_dose

    def skip(self, reason: str, count: int = 1) -> None:
        """Count rows as skipped. `reason` is never taken from the file, so it holds nothing personal."""
        if not count:
            return
        if (skipped := self._skipped.get(reason)) is None:
            skipped = self._skipped[reason] = _Skipped(self._where())
        skipped.count += count

    def note(self, text: str) -> None:
        self._notes[text] = None

    def caveat(self, text: str) -> None:
        """A note that whoever reads the report must see too, as it bears on the results."""
        self.note(text)
        self.caveats[text] = None

    def notes(self) -> list[str]:
        skipped = [
            f"skipped {rows.count:,}: {reason}"
            + (f" ({'first at ' * (rows.count > 1)}{rows.first_place})" if rows.first_place else "")
            for reason, rows in self._skipped.items()
        ]
        return [f"{self.label}: {note}" for note in (*skipped, *self._notes)]

    def located(self, error: InputError) -> InputError:
        return InputError(f"{self.label}{', ' * bool(self.place)}{self._where()}: {error}")

    def _where(self) -> str:
        return f"{self.place_name} {self.place}" if self.place else ""
