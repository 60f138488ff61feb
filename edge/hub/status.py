"""The hub's state as the JSON object that `edge-ctl status --json` prints; docs/reference/daemon.md lists its keys."""

from datetime import datetime, timedelta, timezone
from typing import TYPE_CHECKING

from edge.contracts.alerts import Alert, AlertKind, trouble_of
from edge.contracts.forecast import HORIZONS_MINUTES, Forecast
from edge.contracts.hub import HubSettings, Json, Present
from edge.hub.dispatch import Dispatch

if TYPE_CHECKING:
    from edge.pipeline.what_if import WhatIf


def iso_time(time: float, utc_offset_s: int, precision: str = "seconds") -> str:
    return datetime.fromtimestamp(time, timezone(timedelta(seconds=utc_offset_s))).isoformat(timespec=precision)


def describe_present(settings: HubSettings, present: Present, estimate: Forecast | None) -> Json:
    now, reading, fresh, forecast = present.time, present.reading, present.is_current, present.forecast
    return {
        "time": local_time(settings, now),
        "units": settings.alerts.units.value,
        "glucose": reading.value if reading and fresh else None,
        "last_reading": reading
        and {
            "glucose": reading.value,
            "kind": reading.kind.value,
            "time": local_time(settings, reading.time),
            "age_s": max(0, round(now - reading.time)),
            "stale": not fresh,
            "trend_mgdl_per_min": present.trend_mgdl_per_min and round(present.trend_mgdl_per_min, 2),
        },
        "forecast": forecast and _describe_forecast(settings, forecast),
        # Unlike the forecast's amounts, these count what was entered since the last reading.
        "on_board": estimate
        and {"insulin_u": round(estimate.insulin_on_board_u, 2), "carbs_g": round(estimate.carbs_on_board_g, 1)},
    }


def describe_alert(settings: HubSettings, alert: Alert, dispatch: Dispatch) -> Json:
    answer = dispatch.answers.get(trouble_of(alert.kind))
    return {
        "kind": alert.kind.value,
        "state": alert.state.value,
        "time": local_time(settings, alert.time),
        "message": alert.message,
        "snoozed_until": alert.snoozed_until and local_time(settings, alert.snoozed_until),
        "urgency": alert.urgency.value,
        "answered": answer and {"by": answer.by, "time": local_time(settings, answer.time)},
    }


def describe_test(dispatch: Dispatch) -> Json | None:
    test = dispatch.last_test
    if test is None:
        return None
    return {
        "is_open": AlertKind.TEST in dispatch.open,
        "reached": sorted(test.reached),
        "delivered": list(test.delivered),
        "answers": list(test.answered_by),
    }


def describe_what_if(settings: HubSettings, answer: "WhatIf") -> Json:
    curves = {"mean_without": answer.without.mean, "mean": answer.mean, "q05": answer.q05, "q95": answer.q95}
    return {
        "time": local_time(settings, answer.without.time),
        "units": settings.alerts.units.value,
        "estimated": answer.without.glucose_mgdl is None,
        **{name: [round(each, 1) for each in curve] for name, curve in curves.items()},
        "insulin_mgdl_per_u": round(answer.insulin_mgdl_per_u, 1),
        "carbs_mgdl_per_g": round(answer.carbs_mgdl_per_g, 2),
        "insulin_basis": answer.insulin_basis,
    }


def local_time(settings: HubSettings, time: float) -> str:
    return iso_time(time, settings.utc_offset_s(time))


def _describe_forecast(settings: HubSettings, forecast: Forecast) -> Json:
    described: Json = {
        "time": local_time(settings, forecast.time),
        "model": forecast.model,
        "estimated": forecast.glucose_mgdl is None,
        "expected": round(float(forecast.expected_mgdl), 1),
        "p_low_30": round(float(forecast.p_low_30), 4),
        "rate_mgdl_per_min": round(float(forecast.rate_mgdl_per_min), 2),
        "insulin_on_board_u": round(float(forecast.insulin_on_board_u), 2),
        "carbs_on_board_g": round(float(forecast.carbs_on_board_g), 1),
    }
    for minutes in HORIZONS_MINUTES:
        for name, value in zip(("mean", "q05", "q95"), forecast.at(minutes), strict=True):
            described[f"{name}_{minutes}"] = round(float(value), 1)
    described["p_low_8h"] = round(float(forecast.p_low_8h), 4)
    return described
