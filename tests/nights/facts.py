"""What happened in a night, as an onlooker would note it. Times are seconds, and glucose is mg/dL."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

MINUTE, HOUR = 60, 3600
WIRED, USER = "wired", "user"
LOWS = ("urgent_low", "low")
LONGEST_SNOOZE_MINUTES = {
    "urgent_low": 30,
    "low": 60,
    "low_soon": 60,
    "high": 240,
    "no_data": 180,
    "sensor_fault": 180,
    "hub_fault": 480,
    "insulin_excess": 60,
}


@dataclass(frozen=True)
class Settings:
    low: int = 70
    urgent_low: int = 54
    high: int = 250
    no_data_minutes: int = 20
    units: str = "mg/dL"
    preset: str = "balanced"
    expect_sensor: bool = True


@dataclass(frozen=True)
class Reading:
    key: str
    #: Which sensor really made it, or None for a finger stick. The hub sees only `source` and `label`.
    sensor: int | None
    source: str
    label: str
    value: float
    stamp: float
    arrived: float

    @cached_property
    def is_stick(self):
        return self.sensor is None

    @cached_property
    def is_code(self):
        return self.value < 20

    @cached_property
    def name(self):
        return self.source, self.label

    @cached_property
    def is_far_ahead(self):
        return self.stamp > self.arrived + 5 * MINUTE

    @cached_property
    def time(self):
        return self.arrived if self.is_far_ahead else self.stamp

    @cached_property
    def earliest(self):
        """A reading dated a little ahead may count as of its stamp or of its arrival."""
        return min(self.stamp, self.arrived)


@dataclass(frozen=True)
class Told:
    kind: str
    state: str
    sounds: bool
    message: str


@dataclass
class Snooze:
    since: float
    until: float
    #: False if the hub may have lost it, or may have seen its trouble end.
    is_certain: bool = True
    #: What the alert said when it was snoozed, or since, if that was of a milder trouble.
    said: str = ""


class Facts:
    def __init__(self, settings, now):
        self.settings, self.now, self.started = settings, now, now
        #: The readings and codes that stand, by key, in order of arrival.
        self.standing = {}
        self.snoozes = {}
        self.active = set()
        #: When each kind last did these things.
        self.sounded, self.began, self.ended, self.snooze_ended = (defaultdict(lambda: -math.inf) for _ in range(4))
        #: The kinds that have sounded since they became active, or since the hub started.
        self.announced = set()
        #: The message of each active alert.
        self.said = {}
        self.withdrawn_at = self.pipeline_changed_at = -math.inf
        #: The kinds of fault that the hub has run into, and that last.
        self.faults = set()

    def add(self, reading):
        if reading.key in self.standing:
            self.withdraw(reading)
        self.standing[reading.key] = reading

    def withdraw(self, reading):
        del self.standing[reading.key]
        self.withdrawn_at = self.now

    def snooze(self, kind, minutes):
        for each in self.active & {kind} if kind else self.active:
            until = self.now + MINUTE * min(minutes, LONGEST_SNOOZE_MINUTES[each])
            if each in LOWS and each not in self.announced and "waits for the next reading" in self.said[each]:
                continue  # a low must have been heard
            if kind or each not in self.snoozes or until >= self.snoozes[each].until:
                self.snoozes[each] = Snooze(self.now, until, said=self.said[each])

    def restart(self, now):
        self.now = self.started = now
        self.active, self.announced, self.faults = set(), set(), set()

    def hear(self, told):
        """Follow which alerts are active. Sounds are noted apart, once they have been judged."""
        for alert in told:
            if alert.state == "cleared":
                self.active.discard(alert.kind)
                self.announced.discard(alert.kind)
                self.ended[alert.kind] = self.now
            elif alert.kind not in self.active:
                self.active.add(alert.kind)
                self.began[alert.kind] = self.now
        for kind, snooze in list(self.snoozes.items()):
            # A snooze of an urgent low goes on covering the low that it recovers through.
            is_over = kind not in self.active and not (kind == "urgent_low" and "low" in self.active)
            if is_over or snooze.until <= self.now:
                self.snooze_ended[kind] = min(self.now, snooze.until)
                del self.snoozes[kind]

    def note_sounds(self, sounds):
        for alert in sounds:
            self.sounded[alert.kind] = self.now
            self.announced.add(alert.kind)
            # A repeat can fall due in the instant before a snooze.
            if alert.kind in self.snoozes and self.snoozes[alert.kind].since < self.now:
                del self.snoozes[alert.kind]
                self.snooze_ended[alert.kind] = self.now
