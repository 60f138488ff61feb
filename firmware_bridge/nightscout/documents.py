"""What Nightscout entries and treatments mean, as events. Nothing here knows of HTTP."""

import hashlib
import json
import re
from dataclasses import dataclass, field

from edge.errors import InputError
from edge.events import MAX_MINUTES, SENSOR_CODE_BELOW, SENSOR_LOW_MGDL, VALUE_LIMITS, Event, Kind
from edge.units import MGDL_PER_MMOL
from firmware_bridge.nightscout.basal import ProfileSwitch, TempBasal
from firmware_bridge.nightscout.fields import Document, first_number, first_time, number, text
from firmware_bridge.source import Record

# The events that one treatment can hold. They are part of keys in the journal, so never rename one.
PARTS = ("bolus", "extended", "long", "carbs", "basal", "meter", "exercise")

XDRIP_LOW_MGDL = 38
# Loop gives every bolus the few minutes that the pump took; only a longer one is an extended bolus.
LEAST_EXTENDED_MINUTES = 15.0
# If the resume is lost, insulin must not be thought absent for long: that would hide a low.
OPEN_SUSPEND_MINUTES = 120.0
UNSTATED_EXERCISE_INTENSITY = 5.0

_ID_PREFIXES = {Kind.CGM: "0000000001", Kind.METER: "0000000002"}
_OBJECT_ID = re.compile(r"[0-9a-f]{24}")
_LONG_ACTING = re.compile(
    r"long.?acting|lantus|levemir|tresiba|toujeo|basaglar|abasaglar|semglee|glargin|detemir|degludec"
    r"|\bnph\b|insulatard|protaphan|humulin [ni]\b|novolin n\b",
    re.IGNORECASE,
)


@dataclass(slots=True)
class Treatment:
    time: float
    #: Each id by which an app may name it later; it is stored under the first.
    ids: list[str]
    events: dict[str, Event] = field(default_factory=dict)
    #: What it does to the basal schedule.
    basal: TempBasal | ProfileSwitch | None = None


def read_entry(document: Document) -> Record | None:
    """A sensor or meter value, keyed by its type and time. None for other entries, such as calibration slopes."""
    name = text(document, "type").lower() or ("mbg" if "mbg" in document and "sgv" not in document else "sgv")
    if name not in ("sgv", "mbg"):
        return None
    time = first_time(document, "date", "dateString", "sysTime")
    value = first_number(document, name, "glucose")
    if time is None or value is None:
        raise InputError(f"an entry needs {'date' if time is None else name}")
    if value < SENSOR_CODE_BELOW and (name == "mbg" or not value.is_integer()):
        raise InputError(f"{name} must be in mg/dL")
    if name == "sgv" and value == XDRIP_LOW_MGDL:
        value = SENSOR_LOW_MGDL
    event = _event(time, Kind.CGM if name == "sgv" else Kind.METER, value)
    return Record(entry_id(event.kind, time), event)


def entry_id(kind: Kind, time: float) -> str:
    return f"{_ID_PREFIXES[kind]}{round(time * 1000):014x}"


def object_id(name: str) -> str:
    """The 24 hex digits that stand for any id. For a UUID they are the ones that xDrip+ derives by itself."""
    digits = name.lower().replace("-", "") if len(name) == 36 else name.lower()
    # Juggluco's ids look like UUIDs but differ only at the end, so only a random (version 4) UUID is cut short.
    if len(name) == 36 and re.fullmatch(r"[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15}", digits):
        return digits[:24]
    if _OBJECT_ID.fullmatch(digits):
        return digits
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]


def treatment_records(treatment_id: str, events: dict[str, Event]) -> list[Record]:
    """The whole treatment: a part that it lacks is deleted, in case an earlier version had it."""
    return [Record(f"{treatment_id}/{part}", events.get(part)) for part in PARTS]


def read_treatment(document: Document, now: float) -> Treatment:
    """Go by the fields, since apps name the same thing differently. As in Nightscout, no time means now."""
    stated_time = first_time(document, "created_at", "timestamp", "date", "mills", "eventTime")
    time = round(now, 3) if stated_time is None else stated_time
    event_type = text(document, "eventType").lower()
    names = [name for key in ("identifier", "_id", "uuid", "syncIdentifier") if (name := text(document, key))]
    treatment = Treatment(time, [object_id(name) for name in names or [f"{time:.3f} {event_type}"]])
    if document.get("isValid") is False:
        return treatment
    events = treatment.events
    events.update(_insulin(document, time, event_type))
    if carbs_g := number(document, "carbs"):
        events["carbs"] = _event(time, Kind.CARBS, carbs_g, number(document, "absorptionTime") or None)
    if glucose_mgdl := _finger_stick_mgdl(document, event_type):
        events["meter"] = _event(time, Kind.METER, glucose_mgdl)
    if event_type == "exercise" and (minutes := _duration(document)):
        events["exercise"] = _event(time, Kind.EXERCISE, UNSTATED_EXERCISE_INTENSITY, minutes)
    basal = treatment.basal = _basal_change(document, time, event_type)
    if isinstance(basal, TempBasal) and basal.rate_u_per_h is not None:
        events["basal"] = _event(time, Kind.BASAL_RATE, basal.rate_u_per_h, basal.minutes)
    return treatment


def _insulin(document: Document, time: float, event_type: str) -> dict[str, Event]:
    events = {}
    units = number(document, "insulin") or 0.0
    long_units = _long_acting_units(document, units) if units > 0 else 0.0
    if long_units:
        events["long"] = _event(time, Kind.LONG_INSULIN, long_units)
    extended_u_per_h = number(document, "relative") if event_type == "combo bolus" else None
    if extended_u_per_h and (minutes := _duration(document)):
        events["extended"] = _event(time, Kind.BOLUS, extended_u_per_h * minutes / 60, minutes)
    if rapid_units := round(units - long_units, 6):
        # Beside carbs, a duration is the meal's.
        minutes = 0.0 if extended_u_per_h or number(document, "carbs") else _duration(document)
        events["bolus"] = _event(time, Kind.BOLUS, rapid_units, minutes if minutes >= LEAST_EXTENDED_MINUTES else None)
    return events


def _long_acting_units(document: Document, units: float) -> float:
    """Juggluco marks long-acting insulin in the notes; xDrip+ lists each insulin by name, as JSON within a string."""
    if text(document, "notes").lower() == "long-acting" or _LONG_ACTING.search(text(document, "insulinType")):
        return units
    injections = document.get("insulinInjections")
    if isinstance(injections, str):
        try:
            injections = json.loads(injections)
        except (ValueError, RecursionError):
            return 0.0
    if not isinstance(injections, list):
        return 0.0
    long_acting = [one for one in injections if isinstance(one, dict) and _LONG_ACTING.search(text(one, "insulin"))]
    return min(units, sum(number(one, "units") or 0.0 for one in long_acting))


def _finger_stick_mgdl(document: Document, event_type: str) -> float | None:
    """The glucose noted on a bolus is often copied from the sensor, so it counts only if marked as a meter's."""
    method = text(document, "glucoseType").lower()
    if method not in ("finger", "meter") and (event_type != "bg check" or method == "sensor"):
        return None
    glucose = number(document, "glucose")
    if not glucose:
        return None
    units = text(document, "units").lower()
    if units.startswith("mmol") or (not units and glucose < SENSOR_CODE_BELOW):
        return round(glucose * MGDL_PER_MMOL, 1)
    return glucose


def _basal_change(document: Document, time: float, event_type: str) -> TempBasal | ProfileSwitch | None:
    if event_type == "profile switch":
        percentage = number(document, "percentage") or 100.0
        if not 0 < percentage <= 1000:
            raise InputError("percentage must be from 0 to 1000")
        return ProfileSwitch(time, _duration(document), text(document, "profile")[:100], percentage / 100)
    if event_type in ("suspend pump", "pump suspend"):
        return TempBasal(time, _duration(document) or OPEN_SUSPEND_MINUTES, 0.0)
    if event_type in ("resume pump", "pump resume", "temp basal end"):
        return TempBasal(time, 0.0, 0.0)
    if event_type not in ("temp basal", "temp basal start"):
        return None
    minutes = _duration(document)
    if not minutes:
        return TempBasal(time, 0.0, 0.0)
    percent = number(document, "percent")
    rate_u_per_h = number(document, "absolute") if percent is not None else first_number(document, "absolute", "rate")
    if rate_u_per_h is not None:
        return TempBasal(time, minutes, rate_u_per_h)
    if percent is None or not -100 <= percent <= 1000:
        raise InputError("a temp basal needs absolute, rate, or a percent from -100 to 1000")
    return TempBasal(time, minutes, None, (100 + percent) / 100)


def _duration(document: Document) -> float:
    minutes = number(document, "duration") or 0.0
    if not 0 <= minutes <= MAX_MINUTES:
        raise InputError(f"duration must be from 0 to {MAX_MINUTES:g} minutes")
    return minutes


def _event(time: float, kind: Kind, value: float, minutes: float | None = None) -> Event:
    limit, unit = VALUE_LIMITS[kind]
    if not 0 <= value <= limit:
        raise InputError(f"{kind} must be from 0 to {limit:g} {unit}")
    if minutes is not None and not 0 <= minutes <= MAX_MINUTES:
        raise InputError(f"the duration of {kind} must be from 0 to {MAX_MINUTES:g} minutes")
    return Event(time, kind, value, minutes)
