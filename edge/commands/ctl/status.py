"""edge-ctl status."""

import argparse
import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from edge.commands.ctl.asking import Commands, ask, clock_time
from edge.commands.ctl.phone import phone_findings
from edge.commands.ctl.routes import NOBODY, route_findings
from edge.contracts.events import SENSOR_HIGH_MGDL, SENSOR_LOW_MGDL
from edge.contracts.forecast import HORIZONS_MINUTES
from edge.contracts.units import Units

# Each applies from its rate in mg/dL a minute. "Steady" means what it does in an alert's message.
_TRENDS = ((2, "rising fast"), (0.5, "rising"), (-0.5, "steady"), (-2, "falling"))
_BEDTIME_HOURS = (20, 21, 22, 23, 0, 1)
# A small risk for the night must not seem to answer one of these.
_OVERRULE_OUTLOOK = ("urgent_low", "low", "low_soon", "insulin_excess", "sensor_fault")


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser("status", help="show glucose, the forecast, active alerts and sources")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with glucose in mg/dL")
    parser.set_defaults(run=_status)


def _status(arguments: argparse.Namespace) -> None:
    status = ask(arguments, "status")
    if arguments.json:
        print(json.dumps(status, indent=2))
    else:
        print("\n".join(f"{label:<10}{text}" for label, text in status_lines(status)))


def status_lines(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    units, forecast = Units(status["units"]), status["forecast"]
    yield "Glucose", _glucose(status, units)
    if forecast:
        if forecast["estimated"]:
            yield "Estimate", f"about {units.show(forecast['expected'])} now; this is no reading"
        for minutes in HORIZONS_MINUTES:
            mean, lower, upper = (forecast[f"{name}_{minutes}"] for name in ("mean", "q05", "q95"))
            yield f"+{minutes} min", f"{units.show(mean)} (90% band {units.number(lower)} to {units.number(upper)})"
        if not _is_active(status, "low") and not (forecast["estimated"] and _is_active(status, "sensor_fault")):
            yield "Low risk", f"{forecast['p_low_30']:.0%} within 30 min"
        if _shows_night_outlook(status):
            yield "Tonight", f"{forecast['p_low_8h']:.0%} risk of a low within 8 h, judged without doses or meals"
    if on_board := status["on_board"]:
        yield "On board", f"{on_board['insulin_u']:.1f} U, {on_board['carbs_g']:.0f} g"
    for alert in status["alerts"]:
        snoozed = f" (snoozed until {clock_time(alert['snoozed_until'])})" if alert["snoozed_until"] else ""
        answer = alert.get("answered")
        answered = f" (answered on {answer['by']} at {clock_time(answer['time'])})" if answer else ""
        yield "ALERT", f"{alert['kind']}: {alert['message']}{snoozed}{answered}"
    if not status["alerts"]:
        yield "Alerts", "none"
    for source in status["sources"]:
        state = "connected" if source["connected"] else "NOT CONNECTED"
        heard = "" if source["silent_s"] is None else f", last heard {_age(source['silent_s'])}"
        yield "Source", f"{source['name']}: {state}{heard}" + (f" ({source['detail']})" if source["detail"] else "")
    for _, finding in phone_findings(status):
        yield "Phone", finding
    for _, finding in route_findings(status):
        yield "Route", finding
    if not status.get("can_wake", True):
        yield "WARNING", NOBODY
    yield "Model", status["model"]["name"] + (f" ({forecast['model']})" if forecast else "")
    if not status["clock"]["date_known"]:
        yield "Clock", "the date is unknown since the power was off; earlier readings are held back"


def _shows_night_outlook(status: dict[str, Any]) -> bool:
    forecast = status["forecast"]
    return (
        "p_low_8h" in forecast  # a daemon that has not restarted since an upgrade has none
        and not forecast["estimated"]
        and datetime.fromisoformat(status["time"]).hour in _BEDTIME_HOURS
        and not any(alert["kind"] in _OVERRULE_OUTLOOK for alert in status["alerts"])
    )


def _is_active(status: dict[str, Any], kind: str) -> bool:
    return any(alert["kind"] == kind for alert in status["alerts"])


def _glucose(status: dict[str, Any], units: Units) -> str:
    reading = status["last_reading"]
    if not reading:
        return "no reading yet"
    value = units.show(reading["glucose"])
    if reading["kind"] == "meter":
        value += " by finger stick"
    else:
        value = {SENSOR_LOW_MGDL: "LOW", SENSOR_HIGH_MGDL: "HIGH"}.get(reading["glucose"], value)
    if reading["stale"]:
        lack = "NO TRUSTED READING" if _is_active(status, "sensor_fault") else "NO RECENT READING"
        lack = lack if reading["kind"] == "cgm" else "no recent reading"
        return f"{lack}; the last was {value}, {_age(reading['age_s'])}"
    if (trend := reading.get("trend_mgdl_per_min")) is not None:
        value += ", " + next((name for rate, name in _TRENDS if trend >= rate), "falling fast")
    return f"{value}, {_age(reading['age_s'])}"


def _age(seconds: float) -> str:
    if seconds < 60:
        return "just now"
    return f"{seconds // 60:.0f} min ago" if seconds < 7200 else f"{seconds // 3600:.0f} h ago"
