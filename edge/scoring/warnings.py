"""Low warnings against the lows that came."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edge.scoring.arrays import Flags, Floats
from edge.scoring.lows import LOW_MGDL, low_onsets, sensor_days

LONGEST_LEAD_S = 60 * 60
# 5 and 15 minutes, less one for a sensor whose clock runs a little fast.
_SHORTEST_LEAD_S = 4 * 60
_EARLY_LEAD_MINUTES = 14


@dataclass(frozen=True, slots=True)
class AlertScore:
    """Counts for one person or many. A share or rate is None where there is nothing to divide by."""

    lows: int
    #: For each low that was warned of, how long before its first reading.
    leads_minutes: tuple[float, ...]
    alerts: int
    false_alerts: int
    days: float

    @property
    def lows_warned(self) -> int:
        return len(self.leads_minutes)

    @property
    def lows_warned_15(self) -> int:
        return sum(lead >= _EARLY_LEAD_MINUTES for lead in self.leads_minutes)

    @property
    def warned(self) -> float | None:
        return self.lows_warned / self.lows if self.lows else None

    @property
    def warned_15(self) -> float | None:
        return self.lows_warned_15 / self.lows if self.lows else None

    @property
    def median_lead_minutes(self) -> float | None:
        return statistics.median(self.leads_minutes) if self.leads_minutes else None

    @property
    def false_per_day(self) -> float | None:
        return self.false_alerts / self.days if self.days else None

    @property
    def alerts_per_day(self) -> float | None:
        return self.alerts / self.days if self.days else None


def lead_minutes(onsets: Floats, raised: Floats) -> Floats:
    """For each low, how far ahead its earliest warning came, or NaN if none came 4 to 60 minutes before it."""
    earliest = np.append(raised, np.inf)[np.searchsorted(raised, onsets - LONGEST_LEAD_S)]
    lead_s = onsets - earliest
    return np.where(lead_s >= _SHORTEST_LEAD_S, lead_s / 60, np.nan)


def is_false(times: Floats, glucose: Floats, raised: Floats) -> Flags:
    """For each warning, whether the next hour had no reading under 70."""
    times_under = np.append(times[glucose < LOW_MGDL], np.inf)
    false: Flags = times_under[np.searchsorted(times_under, raised)] > raised + LONGEST_LEAD_S
    return false


def score_alerts(times: Floats, glucose: Floats, raised: Floats | Iterable[float]) -> AlertScore:
    """Score one person's warnings, given the times at which `low_soon` was raised."""
    raised = np.sort(np.fromiter(raised, dtype=np.float64))
    leads = lead_minutes(low_onsets(times, glucose), raised)
    return AlertScore(
        lows=len(leads),
        leads_minutes=tuple(leads[np.isfinite(leads)].tolist()),
        alerts=len(raised),
        false_alerts=int(is_false(times, glucose, raised).sum()),
        days=sensor_days(times),
    )


def pool_alert_scores(people: Iterable[AlertScore]) -> AlertScore:
    """Add up the counts, so that every low weighs the same whoever had it."""
    people = list(people)
    return AlertScore(
        lows=sum(person.lows for person in people),
        leads_minutes=tuple(lead for person in people for lead in person.leads_minutes),
        alerts=sum(person.alerts for person in people),
        false_alerts=sum(person.false_alerts for person in people),
        days=sum(person.days for person in people),
    )
