"""Events as parallel arrays, placed on the UTC time line."""

from dataclasses import dataclass, fields
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.recordings import spelling
from edge.recordings.collector import Collector, SparseTimes
from edge.recordings.zones import Floats, Offsets, OffsetTable, second_pass


@dataclass
class Columns:
    """NaN stands for None. A column that no row has takes no memory."""

    times: Floats
    kinds: NDArray[np.uint8]
    values: Floats
    minutes: Floats
    arrived: Floats
    withdrawn: Floats
    offsets_s: Offsets
    written_offsets_s: Offsets
    spellings: NDArray[np.uint16]

    def __len__(self) -> int:
        return len(self.times)

    @property
    def known_at(self) -> Floats:
        return self.times if _is_absent(self.arrived) else np.where(np.isnan(self.arrived), self.times, self.arrived)

    def keep(self, rows: NDArray[Any] | slice) -> None:
        """Select or reorder rows in place, a column at a time, which halves the peak of memory."""
        self.times = self.times[rows]
        for field in fields(self)[1:]:
            column = getattr(self, field.name)
            setattr(self, field.name, _absent(len(self)) if _is_absent(column) else column[rows])

    @staticmethod
    def joined(parts: list["Columns"]) -> "Columns":
        if len(parts) == 1:
            return parts[0]
        count = sum(map(len, parts))
        groups = ([getattr(part, field.name) for part in parts] for field in fields(Columns))
        columns: list[Any] = [_absent(count) if all(map(_is_absent, g)) else np.concatenate(g) for g in groups]
        return Columns(*columns)


def _absent(count: int) -> Floats:
    return np.broadcast_to(np.float64("nan"), count)


def _is_absent(column: NDArray[Any]) -> bool:
    return column.strides == (0,) and column.dtype == np.float64


def place_in_time(rows: Collector, zone: tzinfo | None) -> Columns:
    times = np.asarray(rows.seconds)
    spellings = np.asarray(rows.spellings)
    offsets_s = written_offsets_s = np.asarray(rows.offsets_s)
    if not rows.is_event_log:
        spellings &= spelling.ZONED
    on_wall_clock = spellings & spelling.ZONED == 0
    if zone is not None and len(times):
        table = OffsetTable(zone, times)
        if on_wall_clock.any():
            first, last = table.of_wall_clock(times)
            later = second_pass(times, on_wall_clock & (first != last))
            first[later] = last[later]
            times -= np.where(on_wall_clock, first, 0)
        # A time in UTC says nothing of the person's clock; any other written offset does.
        offsets_s = np.where(written_offsets_s == 0, table.at(times), written_offsets_s)
    elif on_wall_clock.any() and not on_wall_clock.all():
        rows.note("only some times have an offset; the others were taken as UTC, as no --tz was given")
    arrived, withdrawn = (_dense(sparse, times, zone) for sparse in (rows.arrived, rows.withdrawn))
    values, minutes = np.asarray(rows.values), np.asarray(rows.minutes)
    return Columns(
        times, np.asarray(rows.kinds), values, minutes, arrived, withdrawn, offsets_s, written_offsets_s, spellings
    )


def _dense(sparse: SparseTimes, times: Floats, zone: tzinfo | None) -> Floats:
    if not sparse.rows:
        return _absent(len(times))
    rows, seconds = np.asarray(sparse.rows), np.asarray(sparse.seconds)
    if zone is not None:
        first, last = OffsetTable(zone, seconds).of_wall_clock(seconds)
        # In a repeated hour, news of an event comes after the event.
        offsets_s = np.where(seconds - first >= times[rows], first, last)
        seconds = seconds - np.where(np.asarray(sparse.spellings) & spelling.ZONED, 0, offsets_s)
    column = np.full(len(times), np.nan)
    column[rows] = seconds
    return column
