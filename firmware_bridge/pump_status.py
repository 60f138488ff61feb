"""A loop's `devicestatus` as a sign that its pump is alive, while there is no dose to report."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from edge.contracts.errors import InputError
from edge.contracts.events import MAX_AHEAD_S
from edge.contracts.source import PUMP_SEEN_NOTE, Link
from edge.nightscout.body import parse_document
from edge.nightscout.fields import Document, first_time
from edge.nightscout.loop_status import MOST_STATUSES, STATUS_TIMES


async def note_pump(link: Link, statuses: Iterable[bytes]) -> None:
    """`statuses` come newest first."""
    now, times = link.now(), []
    for text in islice(statuses, MOST_STATUSES):
        with suppress(InputError):
            times.append(_pump_seen(parse_document(text), now))
    seen = max((time for time in times if time <= now + MAX_AHEAD_S), default=0.0)
    # A note from the future was made before the clock was put back.
    if seen and not seen <= float(link.recall(PUMP_SEEN_NOTE) or 0) <= now:
        await link.remember(PUMP_SEEN_NOTE, str(min(seen, now)))


def _pump_seen(status: Document, now: float) -> float:
    """Zero for one that shows nothing of a pump, such as an uploader's battery."""
    time, pump, loop = first_time(status, *STATUS_TIMES) or now, status.get("pump"), status.get("loop")
    if isinstance(loop, dict) and loop.get("failureReason"):
        return 0.0
    # An app that has lost its pump goes on uploading, with the time of the last contact.
    if isinstance(pump, dict) and (contact := first_time(pump, "clock")):
        return min(time, contact)
    return time if pump or loop or status.get("openaps") else 0.0
