"""Nightscout entries and treatments as records, with their ids. Nothing here knows of HTTP."""

import hashlib
import re
from dataclasses import dataclass, field

from edge.contracts.events import Event, Kind
from edge.contracts.source import Record
from edge.contracts.units import Units
from edge.nightscout.fields import Document, first_time, text
from edge.nightscout.meaning import (
    ENTRY_TIMES,
    TREATMENT_TIMES,
    ProfileSwitch,
    TempBasal,
    entry_event,
    is_deleted,
    treatment_events,
)

# The events that one treatment can hold. They are part of keys in the journal, so never rename one.
PARTS = ("bolus", "extended", "long", "carbs", "basal", "meter", "exercise")
#: In a reading's key, this comes before its sensor. Journals of format 1 have the key without either.
SENSOR_MARK = " of sensor "

_ID_PREFIXES = {Kind.CGM: "0000000001", Kind.METER: "0000000002"}
_NO_SENSOR = "0" * 9
_OBJECT_ID = re.compile(r"[0-9a-f]{24}")


@dataclass(slots=True)
class Treatment:
    time: float
    #: Each id by which an app may name it later; it is stored under the first.
    ids: list[str]
    events: dict[str, Event] = field(default_factory=dict)
    #: What it does to the basal schedule.
    basal: TempBasal | ProfileSwitch | None = None
    #: Why a part of it could not be read.
    problems: list[str] = field(default_factory=list)


def read_entry(document: Document, units: Units = Units.MGDL) -> Record | None:
    """A sensor or meter value, keyed by its type, time and sensor. None for other entries, such as calibrations.

    One that is marked as deleted gives a deletion.
    """
    event = entry_event(document, first_time(document, *ENTRY_TIMES), units)
    if event is None:
        return None
    key = entry_id(event.kind, event.time)
    sensor = hashlib.sha256(event.source.encode()).hexdigest()[: len(_NO_SENSOR)]
    return Record(f"{key}{SENSOR_MARK}{sensor}" if event.source else key, None if is_deleted(document) else event)


def entry_id(kind: Kind, time: float) -> str:
    """The id, and the key, of an entry that names no sensor."""
    return f"{_ID_PREFIXES[kind]}{round(time * 1000):014x}"


def id_of_key(key: str) -> str:
    """The 24 hex digits that an app knows an entry by: the sensor takes the place of the key's leading zeros."""
    plain, _, sensor = key.partition(SENSOR_MARK)
    return sensor + plain[len(sensor) :]


def key_of_id(document_id: str) -> str:
    sensor, rest = document_id[: len(_NO_SENSOR)], document_id[len(_NO_SENSOR) :]
    return document_id if sensor == _NO_SENSOR else f"{_NO_SENSOR}{rest}{SENSOR_MARK}{sensor}"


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


def treatment_ids(document: Document, time: float) -> list[str]:
    names = [name for key in ("identifier", "_id", "uuid", "syncIdentifier") if (name := text(document, key))]
    return [object_id(name) for name in names or [f"{time:.3f} {text(document, 'eventType').lower()}"]]


def read_treatment(document: Document, now: float, units: Units = Units.MGDL) -> Treatment:
    """As in Nightscout, no time means now."""
    stated_time = first_time(document, *TREATMENT_TIMES)
    time = round(now, 3) if stated_time is None else stated_time
    treatment = Treatment(time, treatment_ids(document, time))
    if is_deleted(document):
        return treatment
    treatment.events, treatment.basal = treatment_events(document, time, treatment.problems.append, units)
    if isinstance(basal := treatment.basal, TempBasal) and basal.rate_u_per_h is not None:
        treatment.events["basal"] = Event(time, Kind.BASAL_RATE, basal.rate_u_per_h, basal.minutes)
    return treatment
