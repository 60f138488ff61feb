"""Nightscout's basal: the schedule is in the profile, and what changes it is in the treatments."""

import json
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, tzinfo
from math import inf

import numpy as np

from edge.errors import InputError
from edge.events import MAX_TIME
from edge.recordings.basal import BasalChange, Change, add_basal
from edge.recordings.collector import Collector
from edge.recordings.dates import DAY_S, Stamp, duration_minutes
from edge.recordings.json_records import Record, number_in, time_in
from edge.recordings.spelling import ZULU, offset_at
from edge.recordings.zones import Floats, zone_named

# Schedules and zones change on quarters of an hour; a schedule that does not adds its own times.
_STEP_S = 900
_LONGEST_GAP_S = 7 * DAY_S


@dataclass(frozen=True)
class _Schedule:
    starts_s: list[float]
    rates_u_per_h: list[float]
    zone: tzinfo | None


@dataclass(frozen=True)
class _Profiles:
    start: float
    default: str
    schedules: dict[str, _Schedule]


@dataclass(frozen=True)
class _Switch:
    start: float
    end: float
    name: str
    factor: float
    schedule: _Schedule | None


def read_profiles(record: Record, out: Collector) -> None:
    start, store = time_in(record, out, "startDate", "mills", "created_at"), record["store"]
    if not isinstance(store, dict):
        raise InputError("a profile's store must be an object")
    schedules = {name: schedule for name, profile in store.items() if (schedule := _schedule(profile))}
    out.deferred.append(_Profiles(start.seconds if start else 0, str(record.get("defaultProfile")), schedules))
    out.note("holds the basal schedule, which is applied over the times of the entries and treatments")


def read_switch(record: Record, stamp: Stamp, out: Collector) -> None:
    minutes, own = number_in(record, "duration"), record.get("profileJson")
    with suppress(ValueError, RecursionError):
        own = json.loads(own) if isinstance(own, str) else own
    if number_in(record, "timeshift"):
        out.note("a profile switch shifts the schedule in time, which is not applied")
    end = stamp.seconds + minutes * 60 if minutes and minutes > 0 else inf
    factor = (number_in(record, "percentage") or 100) / 100
    out.deferred.append(_Switch(stamp.seconds, end, str(record.get("profile")), factor, _schedule(own)))


def _schedule(profile: object) -> _Schedule | None:
    if not isinstance(profile, dict) or not isinstance(steps := profile.get("basal"), list) or not steps:
        return None
    rates = {}
    for step in steps[:1440]:
        if not isinstance(step, dict) or (rate := number_in(step, "value")) is None:
            raise InputError("each step of a basal schedule needs a time and a value")
        start_s = duration_minutes(str(step["time"])) * 60 if "time" in step else number_in(step, "timeAsSeconds")
        rates[start_s or 0] = rate
    zone = None
    with suppress(InputError):
        zone = zone_named(str(profile["timezone"])) if profile.get("timezone") else None
    return _Schedule(sorted(rates), [rates[start_s] for start_s in sorted(rates)], zone)


def from_all_files(files: list[Collector], zone: tzinfo | None) -> list[Collector]:
    """The basal rates that the Nightscout files give together, if any. Also tells those files the person's zone."""
    deferred = [item for rows in files for item in rows.deferred]
    if not deferred:
        return []
    changes = [item for item in deferred if isinstance(item, BasalChange)]
    documents = sorted((item for item in deferred if isinstance(item, _Profiles)), key=lambda item: item.start)
    switches = sorted((item for item in deferred if isinstance(item, _Switch)), key=lambda item: item.start)
    out = Collector(next(rows.label for rows in files if rows.deferred), None, None)
    out.format_name = "Nightscout basal, from all its files"
    schedules = [schedule for document in documents[-1:] for schedule in document.schedules.values()]
    home_zone = next((schedule.zone for schedule in schedules if schedule.zone), None)
    for rows in (*files, out):
        rows.home_zone = home_zone

    times = np.concatenate([*(rows.seconds for rows in files), [change.stamp.seconds for change in changes]])
    plan = _Plan(documents, switches, zone, out)
    scheduled = [change for first, last in _stretches(times) for change in plan.changes(first, last)]
    if changes and not scheduled:
        out.note("with no profile, the basal rate between temporary ones is unknown; add the profile's JSON")
    add_basal([*scheduled, *_without_endless_suspensions(changes)], out, times.max(initial=0))
    return [out] if changes or scheduled else []


def _without_endless_suspensions(changes: list[BasalChange]) -> Iterator[BasalChange]:
    """Uploaders miss resumptions, but a pump that takes a temporary rate is running."""
    for change in changes:
        yield change
        if change.change is Change.TEMPORARY_RATE and change.value:
            yield BasalChange(change.stamp, Change.RESUME)


def _stretches(times: Floats) -> list[tuple[float, float]]:
    """The spans that have data, so that one record from a wrong clock does not bring a century of basal."""
    times = np.sort(times[(times >= 0) & (times < MAX_TIME)])
    parts = np.split(times, np.flatnonzero(np.diff(times) > _LONGEST_GAP_S) + 1)
    return [(float(part[0]), float(part[-1])) for part in parts if len(part) > 1]


class _Plan:
    """The scheduled rate at any time."""

    def __init__(
        self, documents: list[_Profiles], switches: list[_Switch], zone: tzinfo | None, out: Collector
    ) -> None:
        self._documents, self._zone, self._out = documents, zone, out
        self._lasting = [switch for switch in switches if switch.end == inf]
        self._switches = switches
        edges = {item.start for item in documents} | {t for switch in switches for t in (switch.start, switch.end)}
        self._edges = sorted(edges)

    def changes(self, first: float, last: float) -> Iterator[BasalChange]:
        time, previous = first, None
        while time <= last and self._edges:
            following = self._edges[at] if (at := bisect_right(self._edges, time)) < len(self._edges) else inf
            schedule, factor = self._in_force(time)
            if schedule is not None:
                if (zone := schedule.zone or self._zone) is None:
                    self._out.note("the profile names no zone, so its schedule was taken as UTC; give --tz")
                clock_s = (time + offset_at(time, zone or UTC)) % DAY_S
                step = bisect_right(schedule.starts_s, clock_s + 1e-3)
                if (rate := round(schedule.rates_u_per_h[step - 1] * factor, 4)) != previous:
                    yield BasalChange(Stamp(time, 0, ZULU), Change.SCHEDULED, previous := rate)
                if step < len(schedule.starts_s):
                    following = min(following, round(time + schedule.starts_s[step] - clock_s, 3))
                following = min(following, (time // _STEP_S + 1) * _STEP_S)
            time = following

    def _in_force(self, time: float) -> tuple[_Schedule | None, float]:
        """A timed switch gives way to the last lasting one, and every switch to a profile that is saved later."""
        document = _Profiles(-inf, "", {})
        if self._documents:
            document = self._documents[max(bisect_right(self._documents, time, key=lambda item: item.start) - 1, 0)]
        default = document.schedules.get(document.default) or next(iter(document.schedules.values()), None)
        for switches in (self._switches, self._lasting):
            if at := bisect_right(switches, time, key=lambda item: item.start):
                switch = switches[at - 1]
                if time < switch.end and not switch.start < document.start <= time:
                    return switch.schedule or document.schedules.get(switch.name) or default, switch.factor
        return default, 1.0
