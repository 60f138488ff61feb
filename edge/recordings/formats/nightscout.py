"""Nightscout's entries and treatments, as JSON or as its CSV of entries. Glucose is mg/dL even on a mmol/L site."""

import json
import re

from edge.errors import InputError
from edge.events import Kind
from edge.recordings import spelling
from edge.recordings.basal import BasalChange, Change
from edge.recordings.collector import Collector
from edge.recordings.dates import Stamp
from edge.recordings.formats.nightscout_basal import read_profiles, read_switch
from edge.recordings.formats.words import MODERATE_INTENSITY, insulin_kind
from edge.recordings.json_records import Record, number_in, text_in, time_in, with_offset
from edge.recordings.numbers import HIGHEST_MMOL, to_mgdl
from edge.recordings.table import Header, Table
from edge.units import Units

NAME = "Nightscout"

_EPOCH_MS = re.compile(r"\s*\d{13}(\.\d+)?\s*")
# A spreadsheet may have rounded the milliseconds to 1.77542E+12; the first column then still has the time.
_ROUNDED_EPOCH_MS = re.compile(r"\s*\d[.,]\d+E\+?12\s*", re.IGNORECASE)
_DIRECTION = re.compile("flat|(single|double|fortyfive)(up|down)")
_LATE_FROM_S = 60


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
        out.add_glucose(stamp, Kind.CGM, row[2], Units.MGDL)


def owns(record: Record) -> bool:
    return not record.keys().isdisjoint(("sgv", "mbg", "dateString", "eventType", "store")) or (
        "created_at" in record and ("insulin" in record or "carbs" in record)
    )


def read_record(record: Record, out: Collector) -> None:
    if record.get("isValid") is False:
        out.skip("deleted record")
    elif "store" in record:
        read_profiles(record, out)
    elif "eventType" in record or "insulin" in record or "carbs" in record:
        _read_treatment(record, out)
    else:
        _read_entry(record, out)


def _time(record: Record, out: Collector, *keys: str) -> Stamp | None:
    if (stamp := time_in(record, out, *keys)) is None:
        out.skip("record with no time")
        return None
    return with_offset(stamp._replace(spelling=spelling.ZULU), number_in(record, "utcOffset"))


def _read_entry(record: Record, out: Collector) -> None:
    is_meter = text_in(record, "type") == "mbg" or record.get("sgv") is None
    if text_in(record, "type") == "cal" or not (value := number_in(record, "mbg" if is_meter else "sgv")):
        return out.skip("calibrations and entries with no glucose")
    if (stamp := _time(record, out, "date", "dateString", "sysTime")) is None:
        return
    if not stamp.offset_s and (
        zone := re.search(r":\d\d(?:\.\d+)?([+-])(\d\d):?(\d\d)$", text_in(record, "dateString"))
    ):
        stamp = with_offset(stamp, int(zone[1] + "1") * (int(zone[2]) * 60 + int(zone[3])))
    out.add(stamp, Kind.METER if is_meter else Kind.CGM, to_mgdl(value, Units.MGDL))


def _read_treatment(record: Record, out: Collector) -> None:
    if (stamp := _time(record, out, "created_at", "date", "mills", "timestamp")) is None:
        return
    name, minutes = text_in(record, "eventType"), number_in(record, "duration") or 0
    count = len(out.seconds) + len(out.deferred)
    entered = time_in(record, out, "creation_date", "userEnteredAt")
    arrived = None
    if entered is not None and entered.seconds > stamp.seconds + _LATE_FROM_S:
        arrived = entered._replace(spelling=spelling.ZULU)

    if name.startswith("temp basal"):
        out.deferred.append(_temporary_basal(record, stamp, minutes))
    elif name == "profile switch":
        read_switch(record, stamp, out)
    elif name in ("suspend pump", "pump suspend") and minutes:
        out.deferred.append(BasalChange(stamp, Change.TEMPORARY_RATE, 0, minutes))
    elif name in ("suspend pump", "pump suspend", "resume pump", "pump resume"):
        out.deferred.append(BasalChange(stamp, Change.RESUME if "resume" in name else Change.SUSPEND))
    else:
        for kind, dose_u, over_minutes in _doses(record, name, minutes):
            out.add(stamp, kind, dose_u, over_minutes, arrived)
    if carbs_g := number_in(record, "carbs"):
        out.add(stamp, Kind.CARBS, carbs_g, number_in(record, "absorptionTime") or None, arrived)
    if name == "exercise" and minutes:
        out.add(stamp, Kind.EXERCISE, MODERATE_INTENSITY, minutes, arrived)
    if text_in(record, "glucoseType") == "finger" and (glucose := number_in(record, "glucose")):
        # A treatment's glucose is in the site's own unit, which it does not always name.
        is_mmol = "mmol" in text_in(record, "units") or (not record.get("units") and glucose < HIGHEST_MMOL)
        out.add(stamp, Kind.METER, to_mgdl(glucose, Units.MMOL if is_mmol else Units.MGDL), None, arrived)
    if count == len(out.seconds) + len(out.deferred):
        out.skip("targets, site and sensor changes, and notes")


def _temporary_basal(record: Record, stamp: Stamp, minutes: float) -> BasalChange:
    for key in ("absolute", "rate"):
        if (rate := number_in(record, key)) is not None:
            return BasalChange(stamp, Change.TEMPORARY_RATE, rate, minutes)
    if (change_percent := number_in(record, "percent")) is not None:
        return BasalChange(stamp, Change.TEMPORARY_FACTOR, 1 + change_percent / 100, minutes)
    return BasalChange(stamp, Change.TEMPORARY_RATE, 0, 0)


def _doses(record: Record, name: str, minutes: float) -> list[tuple[Kind, float, float | None]]:
    """A plain bolus may have a duration too, but that is only how long the pump took."""
    dose_u = number_in(record, "insulin") or 0
    long_u = min(_long_acting_u(record), dose_u)
    doses = [
        (Kind.BOLUS, round(dose_u - long_u, 4), minutes if minutes and text_in(record, "type") == "square" else None),
        (Kind.LONG_INSULIN, long_u, None),
    ]
    if name == "combo bolus" and minutes:
        doses.append((Kind.BOLUS, round((number_in(record, "relative") or 0) * minutes / 60, 4), minutes))
    return [dose for dose in doses if dose[1]]


def _long_acting_u(record: Record) -> float:
    """xDrip+ names each pen's insulin in a JSON text of its own."""
    injections = record.get("insulinInjections") or []
    try:
        return sum(
            number_in(injection, "units") or 0
            for injection in (json.loads(injections) if isinstance(injections, str) else injections)
            if insulin_kind(text_in(injection, "insulin")) is Kind.LONG_INSULIN
        )
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise InputError("insulinInjections must be a list of insulins and units") from None
