"""Nightscout's entries and treatments, as JSON or as its CSV of entries. Glucose is mg/dL even on a mmol/L site."""

import re
from collections.abc import Sequence

from edge.contracts.errors import InputError
from edge.contracts.events import Kind
from edge.contracts.units import Units
from edge.nightscout.glucose import unit_label
from edge.nightscout.meaning import (
    ENTRY_TIMES,
    TREATMENT_TIMES,
    TempBasal,
    entry_event,
    is_deleted,
    sensor_name,
    treatment_events,
)
from edge.recordings import spelling
from edge.recordings.collector import Collector, Source
from edge.recordings.dates import Stamp
from edge.recordings.formats.nightscout_basal import ProfileDocument
from edge.recordings.json_records import Record, number_in, text_in, time_in, unwrapped, with_offset
from edge.recordings.numbers import HIGHEST_MMOL
from edge.recordings.pump_rates import BasalChange, Change
from edge.recordings.table import Header, Table

NAME = "Nightscout"

_EPOCH_MS = re.compile(r"\s*\d{13}(\.\d+)?\s*")
# A spreadsheet may have rounded the milliseconds to 1.77542E+12; the first column then still has the time.
_ROUNDED_EPOCH_MS = re.compile(r"\s*\d[.,]\d+E\+?12\s*", re.IGNORECASE)
_DIRECTION = re.compile("flat|(single|double|fortyfive)(up|down)")
_OFFSET = re.compile(r":\d\d(?:\.\d+)?([+-])(\d\d):?(\d\d)$")
_LATE_FROM_S = 60
_NO_TIME = "record with no time that can be read"


def recognises(header: Header) -> bool:
    """The CSV has no header: it starts with a row of time, milliseconds, glucose, direction and device."""
    cells = header.cells
    has_epoch = len(cells) >= 4 and (_EPOCH_MS.fullmatch(cells[1]) or _ROUNDED_EPOCH_MS.fullmatch(cells[1]))
    has_direction = len(cells) >= 4 and _DIRECTION.fullmatch(header.names[3])
    return bool(has_epoch or has_direction) and re.search(r"\d:\d\d", cells[0]) is not None


def read(table: Table, out: Collector) -> None:
    table.take_header_as_row()
    for row in table.rows():
        stamp = out.time(row[1] if _EPOCH_MS.fullmatch(row[1]) else row[0])
        out.add_glucose(stamp, Kind.CGM, row[2], Units.MGDL, Source(sensor_name(row[4].strip())))


def owns(record: Record) -> bool:
    return not record.keys().isdisjoint(("sgv", "mbg", "dateString", "eventType", "store")) or (
        "created_at" in record and ("insulin" in record or "carbs" in record)
    )


def read_record(record: Record, out: Collector) -> None:
    """As the hub does, pass over a document that cannot be read: an owner cannot easily mend a site's database."""
    document = {key: unwrapped(value) for key, value in record.items()}
    if is_deleted(document):
        out.skip("deleted record")
    elif text_in(document, "type") in ("food", "quickpick") and "eventType" not in document:
        out.skip("item in the list of foods, which is not a meal")
    elif "store" in document:
        out.deferred.append(ProfileDocument(document))
        out.note("holds the basal schedule, which is applied over the times of the entries and treatments")
    elif "eventType" in document or "insulin" in document or "carbs" in document:
        _read_treatment(document, out)
    else:
        _read_entry(document, out)


def _time(record: Record, out: Collector, keys: Sequence[str]) -> Stamp | None:
    """From the first of these fields that can be read."""
    for key in keys:
        try:
            if (stamp := time_in(record, out, key)) is not None:
                return with_offset(stamp._replace(spelling=spelling.ZULU), number_in(record, "utcOffset"))
        except InputError:
            continue
    return None


def _read_entry(record: Record, out: Collector) -> None:
    if (stamp := _time(record, out, ENTRY_TIMES)) is None:
        return out.skip(_NO_TIME)
    try:
        event = entry_event(record, stamp.seconds, out.units or Units.MGDL)
    except InputError as error:
        return out.skip(str(error))
    if event is None:
        return out.skip("calibrations and other entries with no glucose")
    if not stamp.offset_s and (zone := _OFFSET.search(text_in(record, "dateString"))):
        stamp = with_offset(stamp, int(zone[1] + "1") * (int(zone[2]) * 60 + int(zone[3])))
    # Its size or its label settles a finger stick's unit. The file may show any other value's to be wrong.
    if event.kind is Kind.METER and (event.value >= HIGHEST_MMOL or unit_label(record)):
        return out.add(stamp, event.kind, event.value, source=Source(event.source))
    out.add_measured(stamp, event.kind, event.value, Units.MGDL, source=Source(event.source))


def _read_treatment(record: Record, out: Collector) -> None:
    if (stamp := _time(record, out, TREATMENT_TIMES)) is None:
        return out.skip(_NO_TIME)
    try:
        events, basal = treatment_events(record, stamp.seconds, out.skip)
    except InputError as error:
        return out.skip(str(error))
    entered = _time(record, out, ("creation_date", "userEnteredAt"))
    arrived = entered if entered is not None and entered.seconds > stamp.seconds + _LATE_FROM_S else None
    for event in events.values():
        out.add(stamp, event.kind, event.value, event.minutes, arrived, source=Source(event.source))
    if isinstance(basal, TempBasal):
        is_factor = basal.rate_u_per_h is None
        change = Change.TEMPORARY_FACTOR if is_factor else Change.TEMPORARY_RATE
        out.deferred.append(
            BasalChange(stamp, change, basal.factor if is_factor else basal.rate_u_per_h or 0, basal.minutes)
        )
    elif basal is not None:
        out.deferred.append(basal)
        if record.get("timeshift"):
            out.caveat("a profile switch shifts the schedule in time, which is not applied")
    elif not events:
        out.skip("targets, overrides, priming, site and sensor changes, and notes")
