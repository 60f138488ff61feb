"""The configuration file; docs/configuration.md describes each key."""

import re
import shutil
import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from edge.alerts.types import AlertKind, AlertSettings, Preset
from edge.daemon.config_table import Table, suggestion
from edge.daemon.phone_config import PhoneConfig, read_phone
from edge.daemon.source_types import SourceConfig, read_sources
from edge.errors import InputError
from edge.units import MGDL_PER_MMOL, Units

FORMAT_VERSION = 1
DEFAULT_PATH = Path("/etc/glucose-edge/config.toml")
# No threshold in mg/dL is this low, and none in mmol/L this high.
UNITS_DIVIDE = 35
THRESHOLD_KEYS = ("low", "urgent_low", "high")
ALERT_KEYS = ("units", "preset", *THRESHOLD_KEYS, "no_data_minutes", "expect_sensor")


@dataclass(frozen=True, slots=True)
class AlarmConfig:
    #: The program and its arguments. Empty if there is none.
    program: tuple[str, ...] = ()
    alerts: frozenset[AlertKind] = frozenset(AlertKind)
    timeout_s: float = 60
    #: Where it runs, so that its arguments are relative to the configuration file too.
    folder: Path = Path("/")

    def problem(self) -> str | None:
        """Why the program cannot be run now. That must not keep the daemon from starting."""
        is_missing = self.program and not shutil.which(self.program[0])
        return f"{self.program[0]} does not exist or is not executable" if is_missing else None


@dataclass(frozen=True, slots=True)
class Config:
    state_dir: Path
    sources: tuple[SourceConfig, ...]
    alerts: AlertSettings
    alarm: AlarmConfig
    retention_days: int
    #: None for the system's zone.
    timezone: ZoneInfo | None
    #: None if the hub offers no service to phones.
    phone: PhoneConfig | None = None

    def utc_offset_s(self, moment: float) -> int:
        if self.timezone is None:
            return time.localtime(moment).tm_gmtoff
        offset = datetime.fromtimestamp(moment, self.timezone).utcoffset()
        return round(offset.total_seconds()) if offset else 0


def load_config(path: Path) -> Config:
    top = Table.from_file(path)
    if top.whole_number("version", 1, 1_000_000, FORMAT_VERSION) > FORMAT_VERSION:
        top.fail("version", f"this release reads version {FORMAT_VERSION}; upgrade glucose-edge")
    # A line added at the end of the file falls into the last source.
    for table in (top, *top.tables("source")):
        for key in ALERT_KEYS:
            if key in table:
                table.fail(key, "belongs under [alerts]")
    top.allow_only("version", "state_dir", "timezone", "retention_days", "alerts", "alarm", "phone", "source")
    return Config(
        state_dir=top.path("state_dir"),
        alerts=_read_alerts(top),
        alarm=_read_alarm(top.table("alarm")) if "alarm" in top else AlarmConfig(),
        retention_days=top.whole_number("retention_days", 14, 3650, 180),
        timezone=_read_timezone(top),
        sources=read_sources(top),
        phone=read_phone(top.table("phone")) if "phone" in top else None,
    )


def load_state_dir(path: Path) -> Path:
    """Only this key, so that a slip elsewhere in the file cannot keep someone from snoozing a running daemon."""
    return Table.from_file(path).path("state_dir")


def _read_timezone(top: Table) -> ZoneInfo | None:
    if "timezone" not in top:
        return None
    name = top.text("timezone")
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        top.fail("timezone", f'{name!r} is not a time zone such as "Europe/Berlin"')


def _read_alerts(top: Table) -> AlertSettings:
    table = top.table("alerts")
    table.allow_only(*ALERT_KEYS)
    defaults = AlertSettings()
    try:
        units = Units(table.text("units", defaults.units.value))
    except ValueError:
        table.fail("units", 'must be "mg/dL" or "mmol/L"')
    preset = table.text("preset", defaults.preset.value).lower()
    if preset not in list(Preset):
        table.fail("preset", f"unknown preset; {suggestion(preset, Preset)}")
    return AlertSettings(
        preset=Preset(preset),
        units=units,
        no_data_minutes=table.number("no_data_minutes", 10, 120, defaults.no_data_minutes),
        expect_sensor=table.flag("expect_sensor", defaults.expect_sensor),
        **_read_thresholds(table, units, defaults),
    )


def _read_thresholds(table: Table, units: Units, defaults: AlertSettings) -> dict[str, float]:
    thresholds: dict[str, float] = {}
    for key, least, most in (("low", 60, 120), ("urgent_low", 45, 80), ("high", 140, 400)):
        mgdl = getattr(defaults, f"{key}_mgdl")
        if key in table:
            mgdl, written_in = _read_glucose(table, key, units)
            if not least <= mgdl <= most:
                inset = 0.9 if written_in is Units.MMOL else 0  # so that the rounded limits lie inside the range
                table.fail(key, f"must be from {written_in.number(least + inset)} to {written_in.show(most - inset)}")
        thresholds[f"{key}_mgdl"] = mgdl
    if thresholds["urgent_low_mgdl"] >= thresholds["low_mgdl"]:
        table.fail("urgent_low", f"must be below low, which is {units.show(thresholds['low_mgdl'])}")
    return thresholds


def _read_glucose(table: Table, key: str, units: Units) -> tuple[float, Units]:
    value = table.value(key, (int, float, str), 'a number, or a text such as "3.9 mmol/L"')
    try:
        return parse_glucose(str(value), units)
    except InputError as error:
        table.fail(key, str(error))


def parse_glucose(text: str, units: Units) -> tuple[float, Units]:
    """Whole mg/dL, and the unit it was written in. A bare number is in `units`, and is refused if it cannot be."""
    match = re.fullmatch(r"\s*([0-9]{1,4}(?:[.,][0-9]+)?)\s*(mg(?:/?dl)?|mmol(?:/?l)?)?\s*", text, re.IGNORECASE)
    if not match:
        raise InputError(f'{text[:40]!r} is not a glucose value such as "70 mg/dL" or "3.9 mmol/L"')
    number = float(match[1].replace(",", "."))
    likely = Units.MMOL if number < UNITS_DIVIDE else Units.MGDL
    if match[2]:
        units = Units(match[2])
    elif likely is not units:
        raise InputError(f'{number:g} looks like {likely}, but the units are {units}; write "{number:g} {likely}"')
    return (float(round(number * MGDL_PER_MMOL)) if units is Units.MMOL else number), units


def _read_alarm(table: Table) -> AlarmConfig:
    table.allow_only("program", "alerts", "timeout_seconds")
    table.value("program", (list,), 'a list such as ["/usr/bin/aplay", "alarm.wav"], as no shell is used')
    program = table.texts("program")
    if not program or not program[0]:
        table.fail("program", "must name a program")
    if "/" in program[0]:
        program[0] = str(table.path("program", program[0]))
    names = table.texts("alerts", [kind.value for kind in AlertKind])
    for name in names:
        if name not in list(AlertKind):
            table.fail("alerts", f"unknown alert {name!r}; {suggestion(name, AlertKind)}")
    kinds = {AlertKind(name) for name in names} | {AlertKind.TEST}
    if AlertKind.LOW in kinds:
        kinds.add(AlertKind.URGENT_LOW)  # nobody who wants to hear of a low wants silence for a worse one
    return AlarmConfig(tuple(program), frozenset(kinds), table.number("timeout_seconds", 1, 3600, 60), table.folder)
