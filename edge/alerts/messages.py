"""What an alert says: what is expected, when, and why. It states only what is known, and never what to do."""

from edge.alerts.readings import (
    COPY_WITHIN_S,
    LONGEST_INTERVAL_S,
    NOISE_MGDL,
    Reading,
    are_of_two_sensors,
    between,
    is_measured,
    takes_turns,
)
from edge.contracts.alerts import AlertKind
from edge.contracts.events import CODE_UNIT_IN_DOUBT, CODE_WARMING_UP, SENSOR_HIGH_MGDL, SENSOR_LOW_MGDL, Kind
from edge.contracts.forecast import STEP_MINUTES, Forecast
from edge.contracts.units import MGDL_PER_MMOL, Units

TITLES = {
    AlertKind.URGENT_LOW: "Urgent low",
    AlertKind.LOW: "Low",
    AlertKind.HIGH: "High",
    AlertKind.INSULIN_EXCESS: "Too much insulin on board",
}
NO_SENSOR_HINT = "With no sensor, set expect_sensor = false."
ERRATIC = "The sensor's readings jump too much to be trusted."
ONE_SENSOR_FAILS = "One sensor has failed, but another gives sound readings."
DOUBTED = "The alert waits for the next reading to confirm it."
SAFE_GAP = "No low is expected for now, and this will sound if the gap goes on."

_MOVING_MGDL_PER_MIN = 0.5
_TREND_OVER_S = 240.0
_WORTH_NAMING_INSULIN_U = 0.3
_WORTH_NAMING_AGE_S = 90.0


def level(glucose_mgdl: float, units: Units) -> str:
    if glucose_mgdl == SENSOR_LOW_MGDL:
        return f"under {units.show(SENSOR_LOW_MGDL + 1)}"
    return f"over {units.show(SENSOR_HIGH_MGDL - 1)}" if glucose_mgdl == SENSOR_HIGH_MGDL else units.show(glucose_mgdl)


def trend_mgdl_per_min(series: list[Reading], reading: Reading) -> float | None:
    """Known only from two measurements of one sensor."""
    earlier = between(series, reading.time - LONGEST_INTERVAL_S, reading.time - _TREND_OVER_S)
    if reading.event.kind is not Kind.CGM or not earlier:
        return None
    start = earlier[-1]
    span = between(series, start.time - COPY_WITHIN_S, reading.time + COPY_WITHIN_S)
    if not (is_measured(start.mgdl) and is_measured(reading.mgdl)) or are_of_two_sensors(span):
        return None
    if abs(start.mgdl - reading.mgdl) > NOISE_MGDL and takes_turns(series, reading):
        return None
    return (reading.mgdl - start.mgdl) / (reading.time - start.time) * 60


def _trend(rate_mgdl_per_min: float, units: Units) -> str:
    if abs(rate_mgdl_per_min) < _MOVING_MGDL_PER_MIN:
        return "steady"
    per_5_min = abs(rate_mgdl_per_min) * 5
    amount = f"{per_5_min:.0f}" if units is Units.MGDL else f"{per_5_min / MGDL_PER_MMOL:.1f}"
    return f"{'falling' if rate_mgdl_per_min < 0 else 'rising'} {amount} every 5 min"


def situation(glucose: str, age_s: float, rate_mgdl_per_min: float | None, insulin_u: float, units: Units) -> str:
    """For example "82 mg/dL 3 min ago, falling 9 every 5 min, with 2.1 U of insulin on board"."""
    text = f"{glucose} {age_s / 60:.0f} min ago" if age_s >= _WORTH_NAMING_AGE_S else glucose
    if rate_mgdl_per_min is not None:
        text += f", {_trend(rate_mgdl_per_min, units)}"
    if insulin_u >= _WORTH_NAMING_INSULIN_U:
        text += f", with {insulin_u:.1f} U of insulin on board"
    return text


def low_soon(
    forecast: Forecast, now: float, low_mgdl: float, risk: float | None, trend: float | None, units: Units
) -> str:
    crossing = next((i for i, mean in enumerate(forecast.mean[:6]) if mean < low_mgdl), None)
    if crossing is None:
        expected = f"may fall under {units.show(low_mgdl)} within 30 min"
    else:
        expected = f"is expected under {units.show(low_mgdl)} in about {(crossing + 1) * STEP_MINUTES} min"
    if risk is not None:
        expected += f" ({min(risk, 0.99):.0%} risk of a low)"
    if forecast.glucose_mgdl is None:
        opening, glucose = "Low soon (estimated, no reading)", f"about {units.show(forecast.expected_mgdl)}"
    else:
        opening, glucose = "Low soon", level(forecast.glucose_mgdl, units)
    present = situation(glucose, now - forecast.time, trend, forecast.insulin_on_board_u, units)
    return f"{opening}: glucose {expected}. It is {present}."


def no_data(patience_s: float, last_mgdl: float | None, units: Units, late_s: float | None = None) -> str:
    late = "" if late_s is None else f" The newest came {late_s / 60:.0f} min late."
    silence = f"No sensor reading for {patience_s / 60:.0f} min or more"
    return f"{silence}, so a low could go unseen.{late}{_last(last_mgdl, units)}"


def lagging(lag_s: float, last_mgdl: float | None, units: Units) -> str:
    return f"Sensor readings come {lag_s / 60:.0f} min late, so a low would be seen late.{_last(last_mgdl, units)}"


def _last(mgdl: float | None, units: Units) -> str:
    return "" if mgdl is None else f" The last was {level(mgdl, units)}."


def sensor_code(code: float) -> str:
    if code == CODE_UNIT_IN_DOUBT:
        return "The sensor's values may be very low in mg/dL or very high in mmol/L, so they cannot be used."
    cause = "is warming up" if code == CODE_WARMING_UP else f"reports an error (code {code:g})"
    return f"The sensor {cause} and gives no readings, so a low could go unseen."


def frozen(mgdl: float, units: Units) -> str:
    return f"The sensor has given only {units.show(mgdl)} for two hours or more, so a low could go unseen."
