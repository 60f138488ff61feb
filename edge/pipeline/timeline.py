"""The last two days of events in order of time. A late or withdrawn one rewinds the forecaster to a checkpoint."""

import math
import struct
from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter

from edge.alerts.policy import Foreseen
from edge.alerts.readings import LONGEST_INTERVAL_S, NOISE_MGDL
from edge.contracts.duplicates import NEVER_DUPLICATES, SAME_DOSE_WITHIN_S, is_duplicate
from edge.contracts.events import KIND_ORDER, SENSOR_LOW_MGDL, Event, Kind
from edge.contracts.forecast import CURVE_POINTS, Forecast
from edge.model.long_risk import new_long_risk
from edge.pipeline.forecaster import Checkpoint, Forecaster, glucose_of

REWIND_HOURS = 48
_CHECKPOINT_EVERY_S = 3600.0
# A copy is looked for among this many events on each side, so that a flood takes no more than its share of time.
_NEIGHBOURS = 200
_PACKED = struct.Struct(f"2d16p5d?{3 * CURVE_POINTS}d")
_CGM, _METER = Kind.CGM, Kind.METER


@dataclass(slots=True, eq=False)
class Entry:
    event: Event
    #: Readings come first among equal times, so that a forecast never waits for the rest of its moment.
    place: tuple[float, int]
    #: A reading's forecast, from all that is now known of the time before it.
    #: It is packed after an hour, when it is only wanted if a copy of its reading turns up.
    kept: Forecast | bytes | None = None
    #: Later copies of the event. They count for nothing unless it is withdrawn.
    copies: list[Event] | None = None
    is_followed: bool = True

    @property
    def forecast(self) -> Forecast | None:
        if not isinstance(self.kept, bytes):
            return self.kept
        glucose, expected, model, risk, risk_8h, rate, insulin, carbs, outlier, *points = _PACKED.unpack(self.kept)
        mean, q05, q95 = points[:CURVE_POINTS], points[CURVE_POINTS:-CURVE_POINTS], points[-CURVE_POINTS:]
        return Forecast(
            self.event.time, glucose, expected, model.decode(), risk, mean, q05, q95, rate, insulin, carbs, outlier,
            self.event.utc_offset_s, p_low_8h=risk_8h,
        )  # fmt: skip

    def pack(self) -> None:
        """In a quarter of the memory."""
        if isinstance(f := self.kept, Forecast) and f.general is None:
            self.kept = _PACKED.pack(
                f.glucose_mgdl, f.expected_mgdl, f.model.encode(), f.p_low_30, f.p_low_8h, f.rate_mgdl_per_min,
                f.insulin_on_board_u, f.carbs_on_board_g, f.outlier, *f.mean, *f.q05, *f.q95,
            )  # fmt: skip


_place = attrgetter("place")
_identity = attrgetter("time", "kind", "value", "minutes", "source")


def _is_same(event: Event, other: Event) -> bool:
    return _identity(event) == _identity(other)


def _is_copy(event: Event, other: Event) -> bool:
    """Between two sensors it is for `Lead` to choose."""
    may_be_another = event.time >= other.time and abs(event.value - other.value) > NOISE_MGDL
    return is_duplicate(event, other) and (
        event.kind is not _CGM or (event.source == other.source and not may_be_another)
    )


def _held(reading: Event) -> Forecast:
    glucose = glucose_of(reading)
    curve = [glucose] * CURVE_POINTS
    time, offset_s = reading.time, reading.utc_offset_s
    alone = new_long_risk()
    alone.add(time, offset_s, glucose, reading.kind is _CGM)
    risk = alone.at(time, offset_s, glucose)
    return Forecast(time, glucose, glucose, "held", 0, curve, curve, curve, utc_offset_s=offset_s, p_low_8h=risk)


def _for_copy(forecast: Forecast, copy: Event) -> Forecast:
    """The forecast of a reading, moved to the time and value of its copy."""
    glucose = glucose_of(copy)
    shift = glucose - (forecast.glucose_mgdl or glucose)
    mean, q05, q95 = (
        [max(each + shift, SENSOR_LOW_MGDL) for each in c] for c in (forecast.mean, forecast.q05, forecast.q95)
    )
    general = forecast.general and _for_copy(forecast.general, copy)
    return replace(forecast, time=copy.time, glucose_mgdl=glucose, mean=mean, q05=q05, q95=q95, general=general)


class Timeline:
    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        self.entries: list[Entry] = []
        # Each checkpoint is the state before every event at or after its time.
        self._checkpoint_times = [-math.inf]
        self._checkpoints = [forecaster.checkpoint()]
        self._next_checkpoint = -math.inf
        self._applied = 0
        self._applied_up_to = (-math.inf, 0)
        self._rewind_to = math.inf

    @property
    def start(self) -> tuple[float, Checkpoint]:
        """The earliest time that can still be changed, and the state there."""
        return self._checkpoint_times[0], self._checkpoints[0]

    def update(self, events: Sequence[Event], withdrawn: Sequence[Event] = ()) -> list[Foreseen]:
        """Take one batch, and return a forecast for each reading in it."""
        for event in withdrawn:
            self._withdraw(event)
        readings, foreseen = [], []
        for event in events:
            entry = self._insert(event)
            if event.kind is _CGM or event.kind is _METER:
                readings.append((event, entry))
        self._run()
        for reading, entry in readings:
            foreseen.append(self._foreseen(reading, entry))
        return foreseen

    def newest_forecast(self) -> Forecast | None:
        entry = next((each for each in reversed(self.entries) if each.kept), None)
        if entry is None:
            return None
        return self._foreseen(max((entry.event, *(entry.copies or ())), key=attrgetter("time")), entry).forecast

    def _foreseen(self, reading: Event, entry: Entry | None) -> Foreseen:
        if entry is None:
            return Foreseen(reading, _held(reading), False)
        forecast = entry.forecast
        if forecast is not None and entry.event is reading:
            return Foreseen(reading, forecast, entry.is_followed)
        end = bisect_right(self.entries, entry.place, key=_place)
        before = reversed(self.entries[max(end - _NEIGHBOURS, 0) : end])
        forecast = forecast or next((each.forecast for each in before if each.kept), None)
        if forecast is None or reading.time - forecast.time > LONGEST_INTERVAL_S:
            return Foreseen(reading, _held(reading), False)
        # A copy that disagrees is another sensor's reading under the same name.
        agrees = abs((forecast.glucose_mgdl or 0) - glucose_of(reading)) <= NOISE_MGDL
        return Foreseen(reading, _for_copy(forecast, reading), entry.is_followed and agrees)

    def resume(self, start: float, checkpoint: Checkpoint, groups: Sequence[Sequence[Event]]) -> None:
        """Rebuild from a saved `start` and each entry's event with its copies."""
        self._forecaster.restore(checkpoint)
        self.entries = [Entry(first, (first.time, KIND_ORDER[first.kind]), None, rest) for first, *rest in groups]
        self._checkpoint_times, self._checkpoints = [start], [checkpoint]
        self._applied, self._next_checkpoint = 0, start + _CHECKPOINT_EVERY_S
        self._run()

    def _near(self, time: float) -> list[Entry]:
        entries = self.entries
        here = bisect_left(entries, (time, 0), key=_place)
        first = bisect_left(entries, (time - SAME_DOSE_WITHIN_S, 0), max(here - _NEIGHBOURS, 0), here, key=_place)
        end = bisect_right(entries, (time + SAME_DOSE_WITHIN_S, len(KIND_ORDER)), here, key=_place)
        return entries[first : min(end, here + _NEIGHBOURS)]

    def _insert(self, event: Event) -> Entry | None:
        """The entry that stands for the event, or None if it is too old to be used."""
        time, entries = event.time, self.entries
        if time < self._checkpoint_times[0]:
            return None
        entry = Entry(event, (time, KIND_ORDER[event.kind]))
        if entries and time - entries[-1].place[0] <= SAME_DOSE_WITHIN_S and event.kind not in NEVER_DUPLICATES:
            for other in self._near(time):
                if other.event.kind is event.kind and _is_copy(event, other.event):
                    other.copies = other.copies or []
                    other.copies.append(event)
                    return other
        if not entries or entry.place >= entries[-1].place:
            entries.append(entry)
        else:
            insort(entries, entry, key=_place)
        # A withdrawal can leave a checkpoint after the last entry.
        if entry.place < self._applied_up_to or time < self._checkpoint_times[-1]:
            self._rewind_to = min(self._rewind_to, time)
        return entry

    def _withdraw(self, event: Event) -> None:
        place = event.time, KIND_ORDER[event.kind]
        in_place = self.entries[
            bisect_left(self.entries, place, key=_place) : bisect_right(self.entries, place, key=_place)
        ]
        for entry in chain(self._near(event.time), in_place):
            copy = next((each for each in entry.copies or () if _is_same(each, event)), None)
            if entry.copies and copy:
                entry.copies.remove(copy)
                return
            if _is_same(entry.event, event):
                self.entries.remove(entry)
                self._rewind_to = min(self._rewind_to, event.time)
                for each in entry.copies or ():
                    self._insert(each)
                return

    def _run(self) -> None:
        if self._rewind_to != math.inf:
            self._rewind()
        entries, forecaster = self.entries, self._forecaster
        while self._applied < len(entries):
            entry = entries[self._applied]
            if entry.place[0] >= self._next_checkpoint:
                self._add_checkpoint(entry.place[0])
            entry.kept, entry.is_followed = forecaster.apply(entry.event), forecaster.has_followed
            self._applied += 1
        self._applied_up_to = entries[-1].place if entries else (-math.inf, 0)

    def _rewind(self) -> None:
        kept = bisect_right(self._checkpoint_times, self._rewind_to)
        del self._checkpoint_times[kept:], self._checkpoints[kept:]
        time = self._checkpoint_times[-1]
        self._forecaster.restore(self._checkpoints[-1])
        self._applied = bisect_left(self.entries, (time, 0), key=_place)
        self._next_checkpoint, self._rewind_to = time + _CHECKPOINT_EVERY_S, math.inf

    def _add_checkpoint(self, time: float) -> None:
        # On the hour, so that where checkpoints lie does not depend on the order in which events came.
        hour = time - time % _CHECKPOINT_EVERY_S
        since_last = bisect_left(self.entries, (self._checkpoint_times[-1], 0), key=_place)
        for entry in self.entries[since_last : self._applied]:
            entry.pack()
        self._checkpoint_times.append(hour)
        self._checkpoints.append(self._forecaster.checkpoint())
        self._next_checkpoint = hour + _CHECKPOINT_EVERY_S
        expired = bisect_right(self._checkpoint_times, hour - REWIND_HOURS * 3600) - 1
        if expired > 0:
            del self._checkpoint_times[:expired], self._checkpoints[:expired]
            gone = bisect_left(self.entries, (self._checkpoint_times[0], 0), key=_place)
            del self.entries[:gone]
            self._applied -= gone
