"""Writes events as an event log."""

import os
from collections.abc import Callable, Iterable
from tempfile import SpooledTemporaryFile
from typing import IO

from edge.events import Event
from edge.recordings.formats.event_log import WITHDRAWN_PREFIX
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

    # The header depends on every event, and years of them should not have to fit in memory.
    with SpooledTemporaryFile(8 << 20, "w+", encoding="utf-8", newline="") as rows:
        width = 4
        for event in events:
            kind = event.kind.value if event.withdrawn is None else WITHDRAWN_PREFIX + event.kind.value
            width = max(width, 6 if event.withdrawn is not None else 5 if event.arrived is not None else 4)
            rows.write(
                f"{written(event.time, event)},{kind},{_number(event.value)},{_number(event.minutes)},"
                f"{written(event.arrived, event)},{written(event.withdrawn, event)}\n"
            )
        file.write(",".join(_COLUMNS[:width]) + "\n")
        rows.seek(0)
        unused = len(_COLUMNS) - width
        for row in rows:
            file.write(row[: -1 - unused] + "\n")


def _number(value: float | None) -> str:
    return "" if value is None else repr(float(value)).removesuffix(".0")
