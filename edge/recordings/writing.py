"""Writes events as an event log."""

import os
from collections.abc import Callable, Iterable
from functools import lru_cache
from tempfile import SpooledTemporaryFile
from typing import IO

from edge.contracts.errors import InputError
from edge.contracts.events import Event, Kind
from edge.contracts.units import Units
from edge.recordings.collector import Collector
from edge.recordings.dates import Stamp
from edge.recordings.doubtful_units import settle_units
from edge.recordings.formats.event_log import SETTLED_COLUMN, WITHDRAWN_PREFIX
from edge.recordings.numbers import HIGHEST_MMOL
from edge.recordings.source_cells import source_to_cell
from edge.recordings.spelling import OFFSET, spell

_COLUMNS = ("time", "kind", "value", "minutes", "arrived", "withdrawn")


def write_event_log(
    file: IO[str] | str | os.PathLike[str],
    events: Iterable[Event],
    format_time: Callable[[float], str] | None = None,
) -> None:
    """Write to an open text file or a path. Without `format_time`, reading it back gives exactly these events."""
    if isinstance(file, str | os.PathLike):
        with open(file, "w", encoding="utf-8", newline="") as opened:
            return write_event_log(opened, events, format_time)

    def written(time: float | None, event: Event) -> str:
        if time is None:
            return ""
        return format_time(time) if format_time else spell(time, event.utc_offset_s, OFFSET)

    # The header depends on every event, and years of rows should not have to fit in memory.
    with SpooledTemporaryFile(8 << 20, "w+", encoding="utf-8", newline="") as rows:
        width, has_sources = 4, False
        cell_of = lru_cache(256)(source_to_cell)
        glucose = Collector("", None, None)
        glucose.unit_is_assumed, glucose.may_be_from_a_hub = True, format_time is None
        for event in events:
            kind = event.kind.value if event.withdrawn is None else WITHDRAWN_PREFIX + event.kind.value
            width = max(width, 6 if event.withdrawn is not None else 5 if event.arrived is not None else 4)
            has_sources = has_sources or bool(event.source)
            glucose.may_be_from_a_hub &= event.arrived is not None
            settled = ""
            if event.kind is Kind.CGM or event.kind is Kind.METER:
                glucose.add_measured(Stamp(event.time, 0, OFFSET), event.kind, event.value, Units.MGDL)
                settled = Units.MGDL if event.value < HIGHEST_MMOL else ""
            rows.write(
                f"{written(event.time, event)},{kind},{_number(event.value)},{_number(event.minutes)},"
                f"{written(event.arrived, event)},{written(event.withdrawn, event)}"
                f"\t{cell_of(event.source)}\t{settled}\n"
            )
        has_settled = _would_be_doubted(glucose)
        file.write(",".join(_COLUMNS[:width]) + ",source" * has_sources + f",{SETTLED_COLUMN}" * has_settled + "\n")
        rows.seek(0)
        unused = len(_COLUMNS) - width
        for row in rows:
            cells, source, settled = row[:-1].rsplit("\t", 2)
            file.write(cells[: len(cells) - unused] + f",{source}" * has_sources + f",{settled}" * has_settled + "\n")


def _would_be_doubted(glucose: Collector) -> bool:
    """Whether the reader's own check would convert or skip one of these values, or refuse them all."""
    before = glucose.values[:]
    try:
        settle_units(glucose)
    except InputError:
        return True
    return glucose.values != before


def _number(value: float | None) -> str:
    return "" if value is None else repr(float(value)).removesuffix(".0")
