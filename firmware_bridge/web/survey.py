"""A first look at an upload: the order to take its documents in, and which of them are a flood."""

from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from edge.contracts.errors import InputError
from edge.contracts.events import MAX_AHEAD_S
from edge.nightscout.body import Documents, TooLargeError, parse_document
from edge.nightscout.documents import read_entry, read_treatment
from edge.nightscout.fields import first_time
from edge.nightscout.meaning import ENTRY_TIMES, TREATMENT_TIMES
from edge.nightscout.pacing import paced

MAX_IN_A_MINUTE = 100
MINUTES_REMEMBERED = 200
FLOOD = f"more than {MAX_IN_A_MINUTE} documents are dated in one minute (one with no time is dated now)"

_TIME_FIELDS = {"entries": ENTRY_TIMES, "treatments": TREATMENT_TIMES}
_UNDATED = -1.0
# With the readings before it, a jump or a trend is seen as in the whole upload.
_END_DOCUMENTS, _CONTEXT_S = 20, 3600.0


@dataclass(slots=True)
class Survey:
    """Documents are named by their position in the upload."""

    times: "array[float]"
    newest_first: "array[int]"
    flood: list[int]


async def survey(collection: str, documents: Documents | Sequence[bytes], now: float) -> Survey:
    times, undated, fields = array("d"), list[int](), _TIME_FIELDS.get(collection)
    async for text in paced(documents):
        time: float | None = _UNDATED
        if fields:
            with suppress(InputError):
                time = first_time(parse_document(text), *fields)
        if time is None and collection == "treatments":
            undated.append(len(times))
            time = now
        times.append(_UNDATED if time is None else time)
    counts = Counter(time // 60 for time in times if time != _UNDATED)
    crowded = {minute for minute, count in counts.items() if count > MAX_IN_A_MINUTE}
    del counts
    flood = {position for position, time in enumerate(times) if time // 60 in crowded}
    flood -= await _lowest_readings(collection, documents, times, flood)
    # A treatment with no id is known by its time, so no two may share one.
    for count, position in enumerate(undated):
        times[position] += count / 1000
    order = sorted((one for one in range(len(times)) if one not in flood), key=times.__getitem__, reverse=True)
    return Survey(times, array("L", order), sorted(flood))


async def fresh_ends(documents: Documents | Sequence[bytes], now: float) -> list[bytes]:
    """Apps send entries in order of time, so a fresh one at either end need not wait for a survey of the rest."""
    ends = [documents[at] for at in (*range(_END_DOCUMENTS), *range(len(documents) - _END_DOCUMENTS, len(documents)))]
    times = (await survey("entries", ends, now)).times
    fresh = [time for time in times if abs(now - time) <= MAX_AHEAD_S]
    # So many fresh ones may be a flood.
    if not 0 < len(fresh) < _END_DOCUMENTS:
        return []
    return [text for text, time in zip(ends, times, strict=True) if time >= now - _CONTEXT_S]


async def _lowest_readings(
    collection: str, documents: Documents | Sequence[bytes], times: "array[float]", flood: set[int]
) -> set[int]:
    """That of each flooded minute, so that a flood cannot hide a low."""
    lowest: dict[float, tuple[float, int]] = {}
    async for position in paced(flood):
        text, event = documents[position], None
        with suppress(InputError):
            if collection == "entries":
                record = read_entry(parse_document(text))
                event = record.event if record else None
            elif b"glucose" in text:
                event = read_treatment(parse_document(text), times[position]).events.get("meter")
        if event and event.is_reading:
            minute, reading = times[position] // 60, (event.value, position)
            lowest[minute] = min(lowest.get(minute, reading), reading)
    return {position for _, position in lowest.values()}


class MinuteLimit:
    """The same limit for treatments that come in many requests."""

    def __init__(self) -> None:
        self._ids: dict[float, set[str]] = {}

    def admit(self, treatment_id: str, time: float) -> None:
        ids = self._ids[time // 60] = self._ids.pop(time // 60, set())
        if len(self._ids) > MINUTES_REMEMBERED:
            del self._ids[next(iter(self._ids))]
        if treatment_id not in ids and len(ids) >= MAX_IN_A_MINUTE:
            raise TooLargeError(FLOOD)
        ids.add(treatment_id)
