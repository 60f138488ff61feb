"""The alerts, and the settings that a user can choose."""

import math
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from itertools import combinations

from edge.contracts.errors import InputError
from edge.contracts.hours import Hours
from edge.contracts.units import Units


class AlertKind(StrEnum):
    LOW_SOON = "low_soon"
    LOW = "low"
    URGENT_LOW = "urgent_low"
    HIGH = "high"
    NO_DATA = "no_data"
    SENSOR_FAULT = "sensor_fault"
    #: Trouble in the hub itself: model, disk, clock or radio. Only the daemon raises it.
    HUB_FAULT = "hub_fault"
    TEST = "test"
    INSULIN_EXCESS = "insulin_excess"


#: The stages of a fall, the worst first, and the alerts for having no reading to go by.
FALL_KINDS = (AlertKind.URGENT_LOW, AlertKind.LOW, AlertKind.LOW_SOON)
BLIND_KINDS = (AlertKind.NO_DATA, AlertKind.SENSOR_FAULT)


def trouble_of(kind: AlertKind) -> AlertKind:
    """A fall is one trouble, however often its alert changes, so it has one escalation."""
    return AlertKind.LOW if kind in FALL_KINDS else kind


# The `value` of a snooze event, and the kind's number over BLE. Stored in journals, so never renumber.
ALERT_NUMBERS = {
    AlertKind.LOW_SOON: 1,
    AlertKind.LOW: 2,
    AlertKind.URGENT_LOW: 3,
    AlertKind.HIGH: 4,
    AlertKind.NO_DATA: 5,
    AlertKind.SENSOR_FAULT: 6,
    AlertKind.HUB_FAULT: 7,
    AlertKind.TEST: 8,
    AlertKind.INSULIN_EXCESS: 9,
}
SNOOZE_ALL_ACTIVE = 0
DEFAULT_SNOOZE_MINUTES = 30.0
# A longer snooze is cut to this: people forget to undo an endless one.
MAX_SNOOZE_MINUTES = {
    AlertKind.LOW_SOON: 60.0,
    AlertKind.LOW: 60.0,
    AlertKind.URGENT_LOW: 30.0,
    AlertKind.HIGH: 240.0,
    AlertKind.NO_DATA: 180.0,
    AlertKind.SENSOR_FAULT: 180.0,
    AlertKind.HUB_FAULT: 480.0,
    AlertKind.TEST: 30.0,
    AlertKind.INSULIN_EXCESS: 60.0,
}


class AlertState(StrEnum):
    RAISED = "raised"
    REPEATED = "repeated"
    SNOOZED = "snoozed"
    CLEARED = "cleared"

    @property
    def sounds(self) -> bool:
        return self is AlertState.RAISED or self is AlertState.REPEATED


class Urgency(StrEnum):
    WAKE = "wake"
    #: Shown without a sound.
    NOTICE = "notice"


class Preset(StrEnum):
    """How readily `low_soon` sounds."""

    QUIET = "quiet"
    BALANCED = "balanced"
    EARLY = "early"


@dataclass(frozen=True, slots=True)
class Alert:
    """A change in one alert's state."""

    time: float
    kind: AlertKind
    state: AlertState
    message: str
    #: The reading behind the alert, if there is one.
    glucose_mgdl: float | None = None
    #: The alert rests on an estimate made while readings are missing.
    estimated: bool = False
    snoozed_until: float | None = None
    urgency: Urgency = Urgency.WAKE

    @property
    def sounds(self) -> bool:
        return self.state.sounds and self.urgency is Urgency.WAKE


_SETTING_RANGES = {
    "low_mgdl": (60, 120),
    "urgent_low_mgdl": (45, 80),
    "high_mgdl": (140, 400),
    "no_data_minutes": (10, 120),
}


MAX_PERIODS = 24


@dataclass(frozen=True, slots=True, kw_only=True)
class AlertPeriod:
    """Settings that take the place of the usual ones for a part of each day."""

    #: Such as "22:00-07:00".
    hours: str
    preset: Preset | None = None
    low_mgdl: float | None = None
    urgent_low_mgdl: float | None = None
    high_mgdl: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class AlertSettings:
    preset: Preset = Preset.BALANCED
    #: The unit of messages. Thresholds are always mg/dL.
    units: Units = Units.MGDL
    low_mgdl: float = 70
    urgent_low_mgdl: float = 54
    high_mgdl: float = 250
    #: For a 5-minute sensor or a faster one. A slower sensor may always miss one reading.
    no_data_minutes: float = 20
    #: Whether a hub that has never had a sensor reading misses one.
    expect_sensor: bool = True
    #: Whether a short gap at a safe level is only a notice.
    quiet_gaps: bool = True
    periods: tuple[AlertPeriod, ...] = ()
    _by_hours: tuple[tuple[Hours, "AlertSettings"], ...] = field(default=(), init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, choices in (("preset", Preset), ("units", Units)):
            try:
                object.__setattr__(self, name, choices(getattr(self, name)))
            except ValueError:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}") from None
        for name, (least, most) in _SETTING_RANGES.items():
            if not least <= getattr(self, name) <= most:
                raise InputError(f"{name} must be from {least} to {most}, not {getattr(self, name):g}")
        if self.urgent_low_mgdl >= self.low_mgdl:
            raise InputError("urgent_low_mgdl must be below low_mgdl")
        if len(self.periods) > MAX_PERIODS:
            raise InputError(f"there may be at most {MAX_PERIODS} periods")
        object.__setattr__(self, "periods", tuple(self.periods))
        object.__setattr__(
            self, "_by_hours", tuple((Hours.of(each.hours), self._during(each)) for each in self.periods)
        )
        for (one, _), (other, _) in combinations(self._by_hours, 2):
            if one.include(other.start) or other.include(one.start):
                raise InputError(f"the periods {one} and {other} overlap")

    def at(self, local_time: float) -> "AlertSettings":
        """Those in force at a time on the person's clock, in seconds."""
        return next((each for hours, each in self._by_hours if hours.include(int(local_time // 60) % 1440)), self)

    def seconds_to_change(self, local_time: float) -> float:
        edges_s = (60 * minute for hours, _ in self._by_hours for minute in hours)
        return min(((edge_s - local_time) % 86_400 or 86_400 for edge_s in edges_s), default=math.inf)

    def _during(self, period: AlertPeriod) -> "AlertSettings":
        given = {name: value for name, value in asdict(period).items() if name != "hours" and value is not None}
        try:
            return replace(self, periods=(), **given)
        except InputError as error:
            raise InputError(f"during {period.hours}, {error}") from None
