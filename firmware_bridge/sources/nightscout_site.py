"""Follows a person's own Nightscout site, and never writes to it."""

import asyncio
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

from edge.contracts.errors import InputError
from edge.contracts.events import MAX_AHEAD_S, Event, Kind
from edge.contracts.hub import HubAccess
from edge.contracts.offers import ANY_PHONE, Insulin, Offer, Question
from edge.contracts.settings import key, secret, url
from edge.contracts.source import LinkError, Record, Sink, Source, SourceSettings
from edge.contracts.units import Units
from edge.nightscout import loop_status
from edge.nightscout.basal import BasalTimeline
from edge.nightscout.body import parse_document
from edge.nightscout.profile import read_profile
from edge.nightscout.reader import Reader
from edge.nightscout.secret import secret_header
from firmware_bridge.following import pace
from firmware_bridge.following.client import Client, Problems, UnauthorisedError
from firmware_bridge.following.listing import ENTRIES, PAGE_DOCUMENTS, TREATMENTS, Collection, Item, Listing
from firmware_bridge.following.login import RefusedError, current_secret, unless_refused
from firmware_bridge.pump_status import note_pump

HOUR_S = 3600.0
# How far back each look goes. History is as far as the forecast can be rewound.
NEWS_S, RECENT_S, DAY_S, HISTORY_S = HOUR_S / 2, 3 * HOUR_S, 24 * HOUR_S, 48 * HOUR_S
ROUND_S = 60.0
ROUNDS_PER_DAY_READ, ROUNDS_PER_PROFILE = 5, 60
# A switch of profile holds until the next, however old it is.
SWITCHES_S, MOST_SWITCHES = 365 * DAY_S, 10
DOSES_MISSED_AFTER_S = 1800.0
DOSES_MISSED = "The site gives readings but no treatments, so insulin is not counted"

_TOKEN = re.compile(r"\w*-[0-9a-f]{16}")


@dataclass(frozen=True, kw_only=True)
class Settings(SourceSettings):
    """A person's own Nightscout site, which is only read."""

    url: str = key(url("https://example.org"), "The site's address")
    secret_file: Path | None = secret("Holds a token with the `readable` role, or the API secret", None)
    own_clock = True

    @classmethod
    def offers(cls) -> list[Offer]:
        site = Offer(
            label="Your own Nightscout site",
            rank=40,
            phones=ANY_PHONE,
            questions={
                "url": Question("The site's address, such as https://example.org"),
                "secret_file": Question("A token with the readable role, or the API secret", is_optional=True),
            },
        )
        return [replace(site, rank=5, insulin=[Insulin.LOOP, Insulin.TRIO_OR_APS]), site]

    @property
    def device(self) -> str:
        """People paste the address with a secret or a route in it."""
        parts = urlsplit(self.url)
        return parts.netloc.rpartition("@")[2] + re.sub(r"/api/v\d.*", "", parts.path).rstrip("/")

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "https"

    def build(self, hub: HubAccess) -> Source:
        return SiteSource(self, hub.view.settings.alerts.units)


class SiteSource:
    def __init__(self, settings: Settings, units: Units) -> None:
        self._settings, self._reader = settings, Reader(units)
        self._problems = Problems("Following the site")
        self._backoff = pace.Backoff()
        #: What the hub has of each collection, by id. Loaded from the journal, so that deletions are not missed.
        self._known: dict[Collection, dict[str, Item]] = {ENTRIES: {}, TREATMENTS: {}}
        self._basal = BasalTimeline()
        self._is_loaded = self._misses_doses = False
        self._history_read_at = -math.inf

    async def run(self, sink: Sink) -> None:
        settings, parts = self._settings, urlsplit(self._settings.url)
        in_url = parse_qs(parts.query).get("token", [unquote(parts.username or "")])[0]
        given = current_secret(settings.secret_file, "secret_file") if settings.secret_file else in_url
        # In a header, a token stays out of the logs of proxies.
        header = given if not given or (given.isascii() and _TOKEN.fullmatch(given)) else secret_header(given)
        async with (
            unless_refused(sink, given),
            Client(f"{parts.scheme}://{settings.device}", header, "the site") as site,
        ):
            await self._read_news(site, sink)
            # Apart, so that no reading waits for history or doses.
            tasks = [asyncio.create_task(follow(site, sink)) for follow in (self._follow_news, self._follow_the_rest)]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)

    async def _follow_news(self, site: Client, sink: Sink) -> None:
        asked_at = sink.now()
        while True:
            events = (event for item in self._known[ENTRIES].values() for event in item.events.values())
            times = (event.time for event in events if event.kind is Kind.CGM and event.time < asked_at + MAX_AHEAD_S)
            wait_s = pace.EveryHalfMinute().wait_s(asked_at, max(times, default=-math.inf))
            await pace.pause(wait_s - min(max(0.0, sink.now() - asked_at), wait_s / 2))
            asked_at = sink.now()
            await self._read_news(site, sink)

    async def _read_news(self, site: Client, sink: Sink) -> None:
        listing = Listing(site, ENTRIES, self._problems, self._reader, sink)
        with self._backoff.attempt():
            try:
                await listing.read_page(PAGE_DOCUMENTS, gte=sink.now() - NEWS_S)
            except UnauthorisedError as error:
                message = f"{error}: put a token with the `readable` role in secret_file"
                raise RefusedError(message, pace.LONGEST_WAIT_S) from None
        await self._take(sink, ENTRIES, listing.items)
        sink.report(True)

    async def _follow_the_rest(self, site: Client, sink: Sink) -> None:
        """Each part is tried whatever becomes of the others, and is owed until it has been read."""
        doses_at, wait_s, owed = sink.now(), ROUND_S, set[str]()
        for number in count():
            await self._load(sink)
            owed |= {"treatments"} | ({"profile"} if number % ROUNDS_PER_PROFILE == 0 else set())
            owed |= {"entries", "day"} if number % ROUNDS_PER_DAY_READ == 0 else set()
            is_history = abs(sink.now() - self._history_read_at) > DAY_S
            day_s = HISTORY_S if is_history else DAY_S
            for part in ("entries", "treatments", "profile"):
                try:
                    if part == "entries" and part in owed:
                        await self._mirror(site, sink, ENTRIES, day_s, is_history)
                    elif part == "treatments":
                        await self._mirror(site, sink, TREATMENTS, day_s if "day" in owed else RECENT_S, is_history)
                        owed.discard("day")
                        doses_at = sink.now()
                    elif part in owed:
                        await self._read_profile(site, sink)
                    owed.discard(part)
                except LinkError as error:
                    self._problems.mention(f"readings arrive, but not all {part}: {error}")
            await self._follow_schedule(sink)
            await self._read_status(site, sink, asks_of_pump=number % ROUNDS_PER_DAY_READ == 0)
            if number % ROUNDS_PER_DAY_READ == 0 and not owed & {"entries", "day"}:
                self._history_read_at = sink.now()
            was_missed, self._misses_doses = self._misses_doses, sink.now() - doses_at >= DOSES_MISSED_AFTER_S
            # Only its own complaint is taken back, and not one of a finger stick.
            if was_missed or self._misses_doses:
                sink.complain(DOSES_MISSED if self._misses_doses else None)
            wait_s = min(2 * wait_s, pace.LONGEST_WAIT_S) if "treatments" in owed else ROUND_S
            await pace.pause(wait_s)

    async def _load(self, sink: Sink) -> None:
        if self._is_loaded or (stored := await sink.stored(sink.now() - HISTORY_S, math.inf)) is None:
            return
        self._is_loaded = True
        try:
            self._basal = BasalTimeline.load(sink.recall("basal_profiles"), sink.recall("basal_rates"))
        except ValueError:
            self._problems.mention("the saved basal schedule is unreadable, and is read again from the site")
        for name, change in (self._basal.temps | self._basal.switches).items():
            self._known[TREATMENTS].setdefault(name, Item(change.time, {}, change))
        for record in stored:
            name, _, part = record.key.partition("/")
            if record.event and name != "schedule":
                item = self._known[TREATMENTS if part else ENTRIES].setdefault(name, Item(record.event.time, {}))
                item.events.setdefault(record.key, record.event)

    async def _mirror(self, site: Client, sink: Sink, collection: Collection, span_s: float, is_history: bool) -> None:
        """Edits keep their own time and a deletion leaves no trace, so the whole span is read and compared."""
        since, known = sink.now() - span_s, self._known[collection]
        # Taken first: what arrives during the reading need not be in it.
        standing = ((name, item.time) for name, item in known.items() if item.events or item.basal)
        expected = {name: time for name, time in standing if time > since + ROUND_S}
        listing = Listing(site, collection, self._problems, self._reader, sink)
        await listing.read_since(since, to_the_end=is_history)
        await self._take(sink, collection, listing.items)
        if listing.lacks(expected):
            # It must be missing twice, and from the whole day, since it may have been moved to an earlier hour.
            since = min(since, sink.now() - DAY_S)
            await listing.read_since(since, to_the_end=True)
            if listing.lacks(expected):
                await listing.read_page(1, gte=since - SWITCHES_S, lt=since)
            gone = {name: Item(expected[name], {}) for name in listing.deleted(expected)}
            await self._take(sink, collection, {**listing.items, **gone})
        oldest = sink.now() - HISTORY_S - HOUR_S
        for name in [name for name, item in known.items() if item.time < oldest]:
            del known[name]

    async def _take(self, sink: Sink, collection: Collection, items: Mapping[str, Item]) -> None:
        known = self._known[collection]
        oldest = sink.now() - HISTORY_S - HOUR_S
        changed = {name: item for name, item in items.items() if item.time > oldest and known.get(name) != item}
        records = [one for name, item in changed.items() for one in _records(known.get(name), item)]
        if collection is TREATMENTS:
            for name, item in changed.items():
                self._basal.put(name, item.basal)
        if not records or await sink.submit(sorted(records, key=lambda one: one.event.time if one.event else 0)):
            known.update(changed)

    async def _read_profile(self, site: Client, sink: Sink) -> None:
        for text in await site.get("/api/v1/profile.json", {"count": "1"}):
            try:
                profile = read_profile(parse_document(text))
            except InputError as error:
                self._problems.mention(f"skipped a profile: {error}")
            else:
                self._basal.put(f"profile {profile.start:.3f}", profile)
        switches = Listing(site, TREATMENTS, self._problems, self._reader, sink)
        await switches.read_page(MOST_SWITCHES, {"find[eventType]": "Profile Switch"}, gte=sink.now() - SWITCHES_S)
        for name, item in switches.items.items():
            self._basal.put(name, item.basal)

    async def _read_status(self, site: Client, sink: Sink, *, asks_of_pump: bool) -> None:
        """A status is large, so it is fetched only to be passed on, or when temporary rates have paused."""
        is_wanted = any(sink.shelf.notes_of_others(loop_status.WANTED_NOTE))
        has_paused = sink.now() - max((temp.time for temp in self._basal.temps.values()), default=math.inf) > HOUR_S
        if is_wanted or (asks_of_pump and has_paused):
            try:
                statuses = await site.get("/api/v1/devicestatus.json", {"count": str(loop_status.MOST_STATUSES)})
            except LinkError as error:
                self._problems.mention(f"readings arrive, but not the loop's status: {error}")
            else:
                await note_pump(sink, statuses)
                if is_wanted:
                    await sink.remember(loop_status.STATUS_NOTE, loop_status.to_note(statuses))

    async def _follow_schedule(self, sink: Sink) -> None:
        basal = self._basal.copy()
        records = basal.advance(sink.now())
        if not records or await sink.submit(records):
            self._basal = basal
            for name, part in basal.dump().items():
                if sink.recall(f"basal_{name}") != part:
                    await sink.remember(f"basal_{name}", part)


def _records(before: Item | None, item: Item) -> Iterable[Record]:
    events: dict[str, Event | None] = dict.fromkeys(before.events if before else ())
    return (Record(key, event) for key, event in (events | item.events).items())
