"""Our own format, described in docs/reference/event-log.md."""

from functools import lru_cache

from edge.contracts.errors import InputError
from edge.contracts.events import Kind
from edge.contracts.units import Units
from edge.recordings.collector import UNNAMED, Collector, Source
from edge.recordings.numbers import is_blank, large_number, number, units_named_in
from edge.recordings.source_cells import source_from_cell
from edge.recordings.spelling import ZONED
from edge.recordings.table import Header, Table
from edge.recordings.text import fold, shown

NAME = "event log"
WITHDRAWN_PREFIX = "withdrawn_"
SETTLED_COLUMN = "settled_unit"

_VALUE = "value(mgdl|mmoll)?"
_KINDS = {fold(prefix + kind): (kind, bool(prefix)) for kind in Kind for prefix in ("", WITHDRAWN_PREFIX)}


def recognises(header: Header) -> bool:
    return header.has("kind", _VALUE)


def read(table: Table, out: Collector) -> None:
    header = table.header
    out.is_event_log = True
    time_at, kind_at, value_at = header.need("time", "time"), header.need("kind", "kind"), header.need(_VALUE, "value")
    minutes_at, arrived_at, withdrawn_at = (table.column(name) for name in ("minutes", "arrived", "withdrawn"))
    for name in ("time", "kind", _VALUE, "minutes", "arrived", "withdrawn", "source"):
        if len(columns := header.find_all(name)) > 1:
            raise InputError(f"the header has more than one {header.names[columns[0]]} column")
    source_at, units_at = table.column("source"), table.column("units?")
    settled_at = table.column(fold(SETTLED_COLUMN))
    stated_units = units_named_in(header.cells[value_at]) or out.units
    out.unit_is_assumed = stated_units is None
    units = stated_units or Units.MGDL
    kinds = dict(_KINDS)
    source_in = lru_cache(256)(lambda cell: Source(source_from_cell(cell)))

    for row in table.rows(refuse_extra_cells=True):
        if (known := kinds.get(row[kind_at])) is None:
            known = kinds[row[kind_at]] = _kind(row[kind_at])
        kind, is_withdrawn = known
        if is_withdrawn and is_blank(row[withdrawn_at]):
            raise InputError(f"a {WITHDRAWN_PREFIX}{kind} row needs a time in the withdrawn column")
        stamp = out.time(row[time_at])
        minutes = None if is_blank(row[minutes_at]) else large_number(row[minutes_at], "minutes", table.separator)
        arrived = None if is_blank(row[arrived_at]) else out.time(row[arrived_at])
        withdrawn = None if is_blank(row[withdrawn_at]) else out.time(row[withdrawn_at])
        source = source_in(row[source_at]) if row[source_at] else UNNAMED
        if kind is Kind.CGM or kind is Kind.METER:
            row_units = units_named_in(row[units_at]) if row[units_at] else None
            value, own_units, is_certain = out.glucose(row[value_at], row_units or units)
            if not is_certain and row[settled_at] and (settled := units_named_in(row[settled_at])):
                own_units, is_certain = settled, True
            out.add_measured(
                stamp,
                kind,
                value,
                own_units,
                is_certain,
                minutes=minutes,
                arrived=arrived,
                withdrawn=withdrawn,
                source=source,
            )
        else:
            cell = row[value_at]
            value = large_number(cell, kind, table.separator) if kind is Kind.STEPS else number(cell, kind)
            out.add(stamp, kind, value, minutes, arrived, withdrawn, source)
    arrivals = out.arrived.spellings
    out.may_be_from_a_hub = len(arrivals) == len(out.seconds) and all(one & ZONED for one in set(arrivals))


def _kind(cell: str) -> tuple[Kind, bool]:
    if not cell.strip():
        raise InputError("the kind is missing")
    if (known := _KINDS.get(fold(cell))) is None:
        raise InputError(f"the kind must be one of {', '.join(Kind)}, and {shown(cell.lower())} is not")
    return known
