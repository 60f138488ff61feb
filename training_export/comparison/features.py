"""The table of inputs of Midroni and others (KDH 2018), in the groups of their ablation. NaN flags what is missing."""

from collections.abc import Callable, Sequence

import numpy as np

from edge.scoring.arrays import Floats
from training_export.comparison.person import Person, Rows
from training_export.comparison.streams import DAY_S, Flow

_LAGS = 24
#: Amounts are summed between these times before the forecast.
_EDGES_S = 60.0 * np.array([240, 120, 60, 30, 15, 0])


def _glucose(person: Person, rows: Rows) -> list[Floats]:
    at = person.lag_times(rows, _LAGS + 1)
    values = np.where(person.is_unread(at), np.nan, person.glucose_at(at))
    now = values[:, -1]
    # A tree cannot subtract, so each lag is given as a difference. The mean stands in for fitting to the person.
    return [now, now[:, None] - values[:, :-1], values[:, -2] - values[:, -3], person.running_mean[rows]]


def _clock(person: Person, rows: Rows) -> list[Floats]:
    days = person.clock_s[rows] / DAY_S
    # 1 January 1970 was a Thursday.
    return [days % 1 * 24, (np.floor(days) + 3) % 7]


def _amounts(flow: Flow, at: Floats) -> list[Floats]:
    age_minutes = flow.last.age_minutes(at)
    recent = age_minutes <= 24 * 60
    latest = np.column_stack([age_minutes, flow.last.value(at), flow.between(at[:, None] - _EDGES_S)])
    return [np.where(recent[:, None], latest, np.nan)]


def _insulin(person: Person, rows: Rows) -> list[Floats]:
    at = person.times[rows]
    return [*_amounts(person.bolus, at), person.basal_u_per_h(at), person.basal_u_per_h(at - 3600)]


def _reports(person: Person, rows: Rows) -> list[Floats]:
    at = person.times[rows]
    return [*_amounts(person.carbs, at), person.exercise.between(at[:, None] - _EDGES_S[[0, 2, -1]])]


def _wristband(person: Person, rows: Rows) -> list[Floats]:
    at = person.times[rows]
    pulse = np.where(person.heart_rate.age_minutes(at) <= 30, person.heart_rate.value(at), np.nan)
    return [pulse, person.steps.between(at[:, None] - _EDGES_S[[0, 2, 4, -1]])]


_COLUMNS: dict[str, Callable[[Person, Rows], list[Floats]]] = {
    "glucose": _glucose,
    "clock": _clock,
    "insulin": _insulin,
    "reports": _reports,
    "wristband": _wristband,
}
GROUPS = tuple(_COLUMNS)


def table(person: Person, rows: Rows, groups: Sequence[str] = GROUPS) -> Floats:
    return np.column_stack([column for group in groups for column in _COLUMNS[group](person, rows)]).astype(np.float32)
