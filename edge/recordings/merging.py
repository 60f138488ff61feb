"""Joins the files of one person into one ordered list of events."""

import numpy as np

from edge.recordings.columns import Columns
from edge.recordings.dates import DAY_S
from edge.recordings.spelling import spell

_STRAY_GAP_YEARS = 5
_MOST_STRAY_ROWS = 12


def merge(parts: list[Columns], notes: list[str]) -> Columns:
    columns = Columns.joined(parts)
    if (np.diff(columns.known_at) < 0).any():
        columns.keep(np.argsort(columns.known_at, kind="stable"))
    _drop_strays(columns, notes)
    return columns


def _drop_strays(columns: Columns, notes: list[str]) -> None:
    """A few rows years away from all the others come from a clock that was wrong."""
    known_at, count = columns.known_at, len(columns)
    most = min(_MOST_STRAY_ROWS, (count - 1) // 2)
    gaps = (np.flatnonzero(np.diff(known_at) > _STRAY_GAP_YEARS * 365 * DAY_S) + 1).tolist()
    start = max((gap for gap in gaps if gap <= most), default=0)
    end = min((gap for gap in gaps if count - gap <= most), default=count)
    for strays, side in ((known_at[:start], "before"), (known_at[end:], "after")):
        if len(strays):
            notes.append(
                f"skipped {len(strays)}: dated over {_STRAY_GAP_YEARS} years {side} all the others"
                f" (in {spell(strays[0], 0, 0)[:4]})"
            )
    columns.keep(slice(start, end))
