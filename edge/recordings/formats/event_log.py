"""Our own format, described in docs/event-log.md."""

from edge.errors import InputError
from edge.events import Kind
from edge.recordings.collector import Collector
from edge.recordings.numbers import HIGHEST_MMOL, glucose_mgdl, is_blank, large_number, number, units_named_in
from edge.recordings.table import Header, Table
from edge.recordings.text import fold, shown
from edge.units import Units

NAME = "event log"
WITHDRAWN_PREFIX = "withdrawn_"

_VALUE = "value(mgdl|mmoll)?"
_KINDS = {fold(prefix + kind): (kind, bool(prefix)) for kind in Kind for prefix in ("", WITHDRAWN_PREFIX)}


def recognises(header: Header) -> bool:
    return header.has("kind", _VALUE)


def read(table: Table, out: Collector) -> None:
    header = table.header
    out.is_event_log = True
    time_at, kind_at, value_at = header.need("time", "time"), header.need("kind", "kind"), header.need(_VALUE, "value")
    minutes_at, arrived_at, withdrawn_at = (table.column(name) for name in ("minutes", "arrived", "withdrawn"))
    for name in ("time", "kind", _VALUE, "minutes", "arrived", "withdrawn"):
        if len(columns := header.find_all(name)) > 1:
            raise InputError(f"the header has more than one {header.names[columns[0]]} column")
    stated_units = units_named_in(header.cells[value_at]) or out.units
    units = stated_units or Units.MGDL
    kinds = dict(_KINDS)
    highest_glucose, first_fraction_at = 0.0, 0

    for row in table.rows(refuse_extra_cells=True):
        if (known := kinds.get(row[kind_at])) is None:
            known = kinds[row[kind_at]] = _kind(row[kind_at])
        kind, is_withdrawn = known
        if kind is Kind.CGM or kind is Kind.METER:
            value = glucose_mgdl(row[value_at], units)
            if highest_glucose < HIGHEST_MMOL and any(map(str.isdigit, row[value_at])):
                highest_glucose = max(highest_glucose, value)
                first_fraction_at = first_fraction_at or (out.place if value % 1 else 0)
        elif kind is Kind.STEPS:
            value = large_number(row[value_at], kind, table.separator)
        else:
            value = number(row[value_at], kind)
        minutes, arrived, withdrawn = row[minutes_at], row[arrived_at], row[withdrawn_at]
        if is_withdrawn and is_blank(withdrawn):
            raise InputError(f"a {WITHDRAWN_PREFIX}{kind} row needs a time in the withdrawn column")
        out.add(
            out.time(row[time_at]),
            kind,
            value,
            None if is_blank(minutes) else large_number(minutes, "minutes", table.separator),
            None if is_blank(arrived) else out.time(arrived),
            None if is_blank(withdrawn) else out.time(withdrawn),
        )

    if stated_units is None and first_fraction_at and highest_glucose < HIGHEST_MMOL:
        out.place = first_fraction_at
        raise InputError("glucose looks like mmol/L, but an event log is in mg/dL; give --input-units mmol/L")


def _kind(cell: str) -> tuple[Kind, bool]:
    if not cell.strip():
        raise InputError("the kind is missing")
    if (known := _KINDS.get(fold(cell))) is None:
        raise InputError(f"the kind must be one of {', '.join(Kind)}, and {shown(cell.lower())} is not")
    return known
