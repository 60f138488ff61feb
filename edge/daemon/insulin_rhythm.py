"""Whether basal records come as only a machine sends them, and when more are due. Pure."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from edge.contracts.events import Event, Kind
from edge.journal.schema import Entry

INSULIN_KINDS = (Kind.BOLUS, Kind.BASAL_RATE, Kind.BASAL_DELIVERED)
# docs/reference/daemon.md has the gaps of real pumps.
PATIENCE_S = 150 * 60.0
# So many deliveries within so many seconds. Rates must come faster than a schedule's half-hourly steps.
_RHYTHMS = {Kind.BASAL_RATE: (8, 2 * 3600.0), Kind.BASAL_DELIVERED: (4, 4 * 3600.0)}
# Records that come later than this are a backfill, and those that come closer together are one delivery.
_LIVE_WITHIN_S, _SEPARATE_S = 3600.0, 240.0
# A pump that goes on this long without its rhythm has left its automatic mode.
_LAPSES_AFTER_S = 12 * 3600.0


class Rhythm(NamedTuple):
    #: The identity of the source of the newest basal record, and that record's key.
    source: str
    last_key: str
    due: float


def find_rhythm(entries: Iterable[Entry], pump_seen: Mapping[str, float]) -> Rhythm | None:
    """All sources count together, since one pump may report by two routes. `pump_seen` is by source."""
    insulin = [entry for entry in entries if entry.event.kind in INSULIN_KINDS and _is_reported(entry)]
    last = max((e for e in insulin if e.event.kind in _RHYTHMS), key=lambda entry: entry.event.time, default=None)
    if last is None:
        return None
    alive = max(pump_seen.get(last.source, 0.0), *(e.event.time for e in insulin if e.source == last.source))
    recent = [entry.event for entry in insulin if entry.event.time >= alive - _LAPSES_AFTER_S]
    if not any(_has_rhythm(recent, kind) for kind in _RHYTHMS):
        return None
    runs_s = 60 * (last.event.minutes or 0) if last.event.kind is Kind.BASAL_RATE else 0
    return Rhythm(last.source, last.key, max(alive, last.event.time + runs_s) + PATIENCE_S)


def _is_reported(entry: Entry) -> bool:
    """The hub derives scheduled rates itself. Those with a duration stand for an app's percentage of them."""
    return entry.event.withdrawn is None and not (entry.key.startswith("schedule/") and entry.event.minutes is None)


def _has_rhythm(events: list[Event], kind: Kind) -> bool:
    count, within_s = _RHYTHMS[kind]
    arrivals: list[float] = []
    for time in sorted(e.known_at for e in events if e.kind is kind and e.known_at - e.time <= _LIVE_WITHIN_S):
        if not arrivals or time - arrivals[-1] >= _SEPARATE_S:
            arrivals.append(time)
    return any(last - first <= within_s for first, last in zip(arrivals, arrivals[count - 1 :], strict=False))
