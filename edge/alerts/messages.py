"""What an alert says: what is expected, when, and why. It never says what to do about it."""

from edge.events import CODE_WARMING_UP, SENSOR_HIGH_MGDL, SENSOR_LOW_MGDL
from edge.forecast import STEP_MINUTES, Forecast
from edge.units import MGDL_PER_MMOL, Units

_MOVING_MGDL_PER_MIN = 0.5
_WORTH_NAMING_INSULIN_U = 0.3
_WORTH_NAMING_AGE_MINUTES = 6


def level(glucose_mgdl: float, units: Units) -> str:
    if glucose_mgdl == SENSOR_LOW_MGDL:
        return f"under {units.show(SENSOR_LOW_MGDL + 1)}"
    return f"over {units.show(SENSOR_HIGH_MGDL - 1)}" if glucose_mgdl == SENSOR_HIGH_MGDL else units.show(glucose_mgdl)


def _trend(rate_mgdl_per_min: float, units: Units) -> str:
    if abs(rate_mgdl_per_min) < _MOVING_MGDL_PER_MIN:
        return "steady"
    per_5_min = abs(rate_mgdl_per_min) * 5
    amount = f"{per_5_min:.0f}" if units is Units.MGDL else f"{per_5_min / MGDL_PER_MMOL:.1f}"
    return f"{'falling' if rate_mgdl_per_min < 0 else 'rising'} {amount} every 5 min"


def situation(forecast: Forecast, now: float, units: Units) -> str:
    """For example "82 mg/dL, falling 9 every 5 min, with 2.1 U of insulin on board"."""
    glucose = forecast.glucose_mgdl
    text = f"about {units.show(forecast.expected_mgdl)}" if glucose is None else level(glucose, units)
    if now - forecast.time >= _WORTH_NAMING_AGE_MINUTES * 60:
        text += f" {(now - forecast.time) / 60:.0f} min ago"
    text += f", {_trend(forecast.rate_mgdl_per_min, units)}"
    if forecast.insulin_on_board_u >= _WORTH_NAMING_INSULIN_U:
        text += f", with {forecast.insulin_on_board_u:.1f} U of insulin on board"
    return text


def low_soon(forecast: Forecast, now: float, low_mgdl: float, risk: float | None, units: Units) -> str:
    crossing = next((i for i, mean in enumerate(forecast.mean[:6]) if mean < low_mgdl), None)
    if crossing is None:
        expected = f"may fall under {units.show(low_mgdl)} within 30 min"
    else:
        expected = f"is expected under {units.show(low_mgdl)} in about {(crossing + 1) * STEP_MINUTES} min"
    if risk is not None:
        expected += f" ({min(risk, 0.99):.0%} risk of a low)"
    opening = "Low soon (estimated, no reading)" if forecast.glucose_mgdl is None else "Low soon"
    return f"{opening}: glucose {expected}. It is {situation(forecast, now, units)}."


def no_data(minutes: float, last_mgdl: float | None, units: Units) -> str:
    last = "" if last_mgdl is None else f" The last was {level(last_mgdl, units)}."
    return f"No sensor reading for {minutes:.0f} min or more, so a low could go unseen.{last}"


def sensor_code(code: float) -> str:
    cause = "is warming up" if code == CODE_WARMING_UP else f"reports an error (code {code:g})"
    return f"The sensor {cause} and gives no readings, so a low could go unseen."


NO_SENSOR_HINT = "With no sensor, set expect_sensor = false."
ERRATIC = "The sensor's readings jump too much to be trusted."
