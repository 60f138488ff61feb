"""From paths to a Recording."""

import os
from collections.abc import Iterable
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.events import Kind
from edge.recordings.collector import Collector
from edge.recordings.columns import place_in_time
from edge.recordings.dates import DATE_ORDERS, OtherDateOrderError, order_note
from edge.recordings.detection import read_file
from edge.recordings.files import InputFile, files_at
from edge.recordings.merging import merge
from edge.recordings.recording import Recording
from edge.recordings.zones import zone_named
from edge.units import Units

AnyPath = str | os.PathLike[str]


def read_recording(
    path_or_paths: AnyPath | Iterable[AnyPath],
    tz: str | tzinfo | None = None,
    *,
    date_order: str | None = None,
    units: Units | str | None = None,
) -> Recording:
    """Read one person's event logs or exports: files, folders or zips. Raises InputError for bad input.

    `tz` is the zone of times that have no offset. `date_order` ("dmy" or "mdy") and `units` settle what a
    file leaves open.
    """
    given = [path_or_paths] if isinstance(path_or_paths, str | os.PathLike) else path_or_paths
    paths = [Path(path) for path in given]
    if not paths:
        raise InputError("no file was given")
    zone = zone_named(tz)
    if date_order is not None and (date_order := date_order.lower()) not in DATE_ORDERS:
        raise InputError(f"--date-order must be dmy or mdy, not {date_order!r}")
    try:
        stated_units = None if units is None else Units(units)
    except ValueError:
        raise InputError(f"--input-units must be mg/dL or mmol/L, not {units!r}") from None

    files = [_collect(file, date_order, stated_units) for path in paths for file in files_at(path)]
    parts = [place_in_time(rows, zone) for rows in files]
    notes = [note for rows in files for note in (_summary(rows), *rows.notes())]
    del files
    recording = Recording(Path(os.path.abspath(paths[0])).stem, merge(parts, notes), notes, zone)
    if not recording.reading_count:
        notes.append(f"{paths[0]}: holds no glucose readings")
    return recording


def _collect(file: InputFile, date_order: str | None, units: Units | None) -> Collector:
    out = Collector(file.label, date_order, units)
    try:
        read_file(file, out)
        if note := out.time.finish():
            out.note(note)
    except OtherDateOrderError as other:
        out = _collect(file, other.order, units)
        out.note(order_note(other.order))
    except InputError as error:
        raise out.located(error) from None
    except OSError as error:
        raise InputError(f"{file.label}: {error.strerror or 'cannot be read'}") from None
    return out


def _summary(rows: Collector) -> str:
    counts = np.bincount(np.asarray(rows.kinds), minlength=len(Kind))
    found = ", ".join(f"{count:,} {kind}" for kind, count in zip(Kind, counts, strict=True) if count)
    return f"{rows.label}: {rows.format_name}; read {found or 'no events'}"
