"""Entries and treatments as events."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from edge.contracts.errors import InputError
from edge.contracts.events import MAX_MINUTES, VALUE_LIMITS, Event, Kind
from edge.contracts.units import Units
from edge.nightscout.fields import Document, first_number, number, text
from edge.nightscout.glucose import StickInDoubtError, meter_mgdl, sensor_mgdl
from edge.nightscout.profile import Schedule, read_schedule

#: The fields that may hold a document's time, the most trusted first.
ENTRY_TIMES = ("date", "dateString", "sysTime")
TREATMENT_TIMES = ("created_at", "timestamp", "date", "mills", "eventTime")

MAX_SENSOR_NAME_LENGTH = 100
# Loop gives every bolus the few minutes that the pump took; only a longer one is an extended bolus.
LEAST_EXTENDED_MINUTES = 15.0
# If the resume is lost, insulin must not be thought absent for long: that would hide a low.
OPEN_SUSPEND_MINUTES = 120.0
UNSTATED_EXERCISE_INTENSITY = 5.0
USUAL_ABSORPTION_MINUTES = 180.0

_LONG_ACTING = re.compile(
    r"long.?acting|lantus|levemir|tresiba|toujeo|basaglar|abasaglar|semglee|glargine?|detemir|degludec"
    r"|\bnph\b|insulatard|protaphan|humulin [ni]\b|novolin n\b",
    re.IGNORECASE,
)
# These apps write every override as an `Exercise`, whatever it is for.
_OVERRIDING_APPS = ("trio", "iaps")
# Trio writes these as the text of a `Note`.
_NOTED_TYPES = {"pumpsuspend": "suspend pump", "pumpresume": "resume pump"}


class TempBasal(NamedTuple):
    time: float
    #: Zero cancels the one before.
    minutes: float
    #: None if the rate is `factor` times the schedule's.
    rate_u_per_h: float | None
    factor: float = 1.0


class ProfileSwitch(NamedTuple):
    time: float
    #: Zero lasts until the next switch.
    minutes: float
    name: str
    factor: float
    #: AndroidAPS sends the schedule itself, which then counts and not the name.
    schedule: Schedule | None = None


def is_deleted(document: Document) -> bool:
    """What is deleted through version 3 of the API stays listed."""
    return document.get("isValid") is False


def entry_event(document: Document, time: float | None, units: Units = Units.MGDL) -> Event | None:
    """A sensor or meter value. None for other entries, such as calibration slopes."""
    name = text(document, "type").lower() or ("mbg" if "mbg" in document and document.get("sgv") is None else "sgv")
    if name not in ("sgv", "mbg"):
        return None
    value = first_number(document, name, "glucose")
    if time is None or value is None:
        raise InputError(f"an entry needs {'date' if time is None else name}")
    if name == "mbg":
        return _event(time, Kind.METER, meter_mgdl(document, value, name, units))
    return replace(_event(time, Kind.CGM, sensor_mgdl(document, value)), source=sensor_name(text(document, "device")))


def sensor_name(device: str) -> str:
    """An entry's `device`, without what varies from one reading of a sensor to the next.

    After its collector's name and a space, xDrip+ can list how it got each reading: "G5 Native::Backfill".
    """
    name = device[: 10 * MAX_SENSOR_NAME_LENGTH].partition(" " if device.startswith("xDrip-") else "::")[0]
    if not name.isprintable():
        name = "".join(character if character.isprintable() else " " for character in name)
    return name.strip()[:MAX_SENSOR_NAME_LENGTH].rstrip()


def treatment_events(
    document: Document,
    time: float,
    left_out: Callable[[str], object] = lambda cause: None,
    units: Units = Units.MGDL,
) -> tuple[dict[str, Event], TempBasal | ProfileSwitch | None]:
    """Its events by part, and what it does to the basal schedule.

    Goes by the fields, since apps name the same thing differently. A part that cannot be read does not cost the dose or
    finger stick beside it; `left_out` is told why it is missing. If nothing else is left, the error is raised.
    """
    event_type, errors = _event_type(document), list[InputError]()
    events, basal = dict[str, Event](), None
    try:
        # Insulin comes first: a meal that counted without its dose would hide a low.
        events, basal = _insulin(document, time, event_type), _basal_change(document, time, event_type)
        carbs_g = number(document, "carbs") or 0.0
        if carbs_g < 0 and events:
            left_out("carbs below zero cannot be taken off a meal")
        elif carbs_g:
            events["carbs"] = _event(time, Kind.CARBS, carbs_g, _absorption_minutes(document))
        if event_type == "exercise" and (minutes := _duration(document)):
            events["exercise"] = _event(time, Kind.EXERCISE, UNSTATED_EXERCISE_INTENSITY, minutes)
    except InputError as error:
        errors.append(error)
    try:
        if glucose_mgdl := _finger_stick_mgdl(document, event_type, units):
            events["meter"] = _event(time, Kind.METER, glucose_mgdl)
    except InputError as error:
        errors.append(error)
    if errors and not events and basal is None:
        raise errors[0]
    for cause in map(str, errors):
        left_out(cause)
    return events, basal


def has_stick_in_doubt(treatment: Document, units: Units) -> bool:
    try:
        _finger_stick_mgdl(treatment, _event_type(treatment), units)
    except InputError as error:
        return isinstance(error, StickInDoubtError)
    return False


def _event_type(document: Document) -> str:
    """In lower case, and by its usual name where an app has a way of its own."""
    event_type = text(document, "eventType").lower()
    if event_type == "note":
        return _NOTED_TYPES.get(text(document, "notes").lower(), event_type)
    if event_type == "exercise" and text(document, "enteredBy").lower() in _OVERRIDING_APPS:
        return "temporary override"
    return event_type


def _is_from_androidaps(document: Document) -> bool:
    return "durationInMilliseconds" in document or text(document, "app") == "AAPS"


def _absorption_minutes(document: Document) -> float | None:
    """AndroidAPS spreads carbs over `duration`, and the last of them must still be absorbed."""
    if _is_from_androidaps(document) and (minutes := _duration(document)):
        return min(minutes + USUAL_ABSORPTION_MINUTES, MAX_MINUTES)
    return number(document, "absorptionTime") or None


def _insulin(document: Document, time: float, event_type: str) -> dict[str, Event]:
    events: dict[str, Event] = {}
    if text(document, "type").lower() == "priming":
        return events
    units = number(document, "insulin") or 0.0
    long_units = _long_acting_units(document, units) if units > 0 else 0.0
    if long_units:
        events["long"] = _event(time, Kind.LONG_INSULIN, long_units)
    extended_u_per_h = number(document, "relative") if event_type == "combo bolus" else None
    if extended_u_per_h and (minutes := _duration(document)):
        events["extended"] = _event(time, Kind.BOLUS, extended_u_per_h * minutes / 60, minutes)
    if rapid_units := round(units - long_units, 6):
        # Beside carbs, a duration is the meal's.
        is_meal = _has_carbs(document) and text(document, "type").lower() != "square"
        minutes = 0.0 if extended_u_per_h or is_meal else _duration(document)
        events["bolus"] = _event(time, Kind.BOLUS, rapid_units, minutes if minutes >= LEAST_EXTENDED_MINUTES else None)
    return events


def _has_carbs(document: Document) -> bool:
    try:
        return bool(number(document, "carbs"))
    except InputError:
        return True


def _long_acting_units(document: Document, units: float) -> float:
    """Apps flag it, name it, or (xDrip+) list each insulin by name, as JSON within a string.

    A note must be the name alone: "forgot my Lantus" is written on a correction.
    """
    is_named = _LONG_ACTING.fullmatch(text(document, "notes")) or _LONG_ACTING.search(text(document, "insulinType"))
    if is_named or document.get("isBasalInsulin") is True:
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


def _finger_stick_mgdl(document: Document, event_type: str, units: Units) -> float | None:
    """The glucose noted on a bolus is often copied from the sensor, so it counts only if marked as a meter's."""
    method = text(document, "glucoseType").lower()
    if method not in ("finger", "meter") and (event_type != "bg check" or method == "sensor"):
        return None
    glucose = number(document, "glucose")
    return meter_mgdl(document, glucose, "glucose", units) if glucose else None


def _basal_change(document: Document, time: float, event_type: str) -> TempBasal | ProfileSwitch | None:
    if event_type == "profile switch":
        percentage = number(document, "percentage") or 100.0
        if not 0 < percentage <= 1000:
            raise InputError("percentage must be from 0 to 1000")
        name = text(document, "profile")[:100]
        return ProfileSwitch(time, _duration(document), name, percentage / 100, _own_schedule(document))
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
    # Beside a percentage, only AndroidAPS's `rate` is known to be in U/h.
    has_rate = percent is None or _is_from_androidaps(document)
    rate_u_per_h = first_number(document, "absolute", "rate") if has_rate else number(document, "absolute")
    if rate_u_per_h is not None:
        return TempBasal(time, minutes, _event(time, Kind.BASAL_RATE, rate_u_per_h).value)
    if percent is None or not -100 <= percent <= 1000:
        raise InputError("a temp basal needs absolute, rate, or a percent from -100 to 1000")
    return TempBasal(time, minutes, None, (100 + percent) / 100)


def _own_schedule(document: Document) -> Schedule | None:
    own = document.get("profileJson")
    with suppress(InputError, ValueError, RecursionError):
        return read_schedule(json.loads(own) if isinstance(own, str) else own)
    return None


def _duration(document: Document) -> float:
    minutes = number(document, "duration") or 0.0
    # AndroidAPS rounds `duration` down. An edit by another app changes only that, and then it counts.
    exact = (number(document, "durationInMilliseconds") or 0.0) / 60_000
    if exact and (document.get("duration") is None or 0 < exact - minutes < 1):
        minutes = round(exact, 4)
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
