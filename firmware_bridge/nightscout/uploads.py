"""Nightscout's collections, as far as a hub needs them: documents go in, and records go to the sink."""

import asyncio
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from edge.errors import InputError
from edge.events import Kind
from edge.nightscout.fields import Document, iso_time, text
from edge.nightscout.profile import read_profile
from firmware_bridge.nightscout.basal import BasalTimeline
from firmware_bridge.nightscout.body import parse_document
from firmware_bridge.nightscout.documents import object_id, read_entry, read_treatment, treatment_records
from firmware_bridge.nightscout.recent import RecentDocuments
from firmware_bridge.source import Record, Sink

KEPT_COLLECTIONS = ("entries", "treatments", "profile")
DISCARDED_COLLECTIONS = ("devicestatus", "activity", "food")
MAX_ALIASES = 500
DOCUMENTS_PER_TURN = 200
# Apps insist on an id for each document sent, also for one that was not stored.
NO_ID = "0" * 24


class NotStoredError(Exception):
    """The hub has acted on the documents but could not store them, so the app must send them again."""


@dataclass(slots=True)
class _Change:
    """What one request does. It takes effect only once its records are stored."""

    basal: BasalTimeline
    aliases: dict[str, str]
    records: dict[str, Record] = field(default_factory=dict)
    documents: RecentDocuments = field(default_factory=RecentDocuments)

    def add(self, records: Sequence[Record]) -> None:
        self.records.update((record.key, record) for record in records)


class Uploads:
    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._lock = asyncio.Lock()
        self.recent = {name: RecentDocuments() for name in (*KEPT_COLLECTIONS, *DISCARDED_COLLECTIONS)}
        self._basal = BasalTimeline()
        #: A treatment's other ids (xDrip+'s uuid, say), each with the id that it is stored under.
        self._aliases: dict[str, str] = {}
        try:
            self._basal = BasalTimeline.load(sink.recall("basal_profiles"), sink.recall("basal_rates"))
            self._aliases = dict(json.loads(sink.recall("aliases_v1") or "{}"))
        except (ValueError, TypeError):
            sink.report(True, "the saved basal schedule is unreadable; upload the profile again")

    async def put(self, collection: str, documents: Iterable[bytes]) -> list[dict[str, str]]:
        """Store the documents that can be read, and answer each with its `_id` and perhaps an `error`."""
        async with self._lock:
            change = self._begin()
            ids, errors = list[str](), dict[int, str]()
            for count, document in enumerate(documents, 1):
                try:
                    ids.append(self._put_one(change, collection, parse_document(document)))
                except InputError as error:
                    errors[count] = str(error)
                    ids.append(NO_ID)
                if count % DOCUMENTS_PER_TURN == 0:
                    await asyncio.sleep(0)
            await self._commit(change, basal_changed=collection in ("treatments", "profile"))
            self.recent[collection].update(change.documents)
        # Made last: among the records, which stay, they would keep their memory from being given back.
        return [{"_id": one} | ({"error": errors[n]} if n in errors else {}) for n, one in enumerate(ids, 1)]

    async def delete(self, collection: str, names: Sequence[str]) -> None:
        """Deleting what is not there succeeds: an app would otherwise try for ever."""
        async with self._lock:
            change = self._begin()
            ids = {change.aliases.get(name, name) for name in map(object_id, names)}
            for document_id in ids:
                if collection == "entries":
                    change.add([Record(document_id, None)])
                elif collection == "treatments":
                    change.add(treatment_records(document_id, {}))
                change.basal.put(document_id, None)
            change.aliases = {alias: target for alias, target in change.aliases.items() if target not in ids}
            await self._commit(change, basal_changed=True)
            for document_id in ids:
                self.recent[collection].remove(document_id)

    async def follow_schedule(self) -> None:
        """Submit the scheduled basal rates that have begun since the last call."""
        async with self._lock:
            if self._basal.profiles:
                await self._commit(self._begin(), basal_changed=True)

    def id_of(self, uuid: str) -> str | None:
        """The id of the treatment uploaded with `uuid`, also after a restart."""
        return self._aliases.get(object_id(uuid))

    def _begin(self) -> _Change:
        return _Change(self._basal.copy(), dict(self._aliases))

    def _put_one(self, change: _Change, collection: str, document: Document) -> str:
        if collection == "entries":
            return _put_entry(change, document)
        if collection == "treatments":
            return _put_treatment(change, document, self._sink.now())
        if collection == "profile":
            profile = read_profile(document)
            profile_id = object_id(text(document, "_id") or f"profile {profile.start:.3f}")
            change.basal.put(profile_id, profile)
            change.documents.put(profile_id, profile.start, {**document, "_id": profile_id})
            return profile_id
        return NO_ID

    async def _commit(self, change: _Change, *, basal_changed: bool) -> None:
        if basal_changed:
            change.add(change.basal.advance(self._sink.now()))
        if change.records and not await self._sink.submit(list(change.records.values())):
            raise NotStoredError
        state = {}
        if change.basal != self._basal:
            state = {f"basal_{name}": part for name, part in change.basal.dump().items()}
        if change.aliases != self._aliases:
            self._aliases = dict(list(change.aliases.items())[-MAX_ALIASES:])
            state["aliases_v1"] = json.dumps(self._aliases, separators=(",", ":"))
        self._basal = change.basal
        for name, value in state.items():
            if self._sink.recall(name) != value:
                await self._sink.remember(name, value)


def _put_entry(change: _Change, document: Document) -> str:
    record = read_entry(document)
    if record is None or record.event is None:
        return NO_ID
    event = record.event
    change.add([record])
    name = "sgv" if event.kind is Kind.CGM else "mbg"
    filled = {"type": name, name: event.value, "date": round(event.time * 1000), "dateString": iso_time(event.time)}
    change.documents.put(record.key, event.time, {**document, **filled, "_id": record.key})
    return record.key


def _put_treatment(change: _Change, document: Document, now: float) -> str:
    treatment = read_treatment(document, now)
    treatment_id = next((change.aliases[name] for name in treatment.ids if name in change.aliases), treatment.ids[0])
    change.add(treatment_records(treatment_id, treatment.events))
    change.basal.put(treatment_id, treatment.basal)
    change.aliases.update((name, treatment_id) for name in treatment.ids if name != treatment_id)
    if uuid := text(document, "uuid"):
        change.aliases[object_id(uuid)] = treatment_id
    shown = {**document, "created_at": iso_time(treatment.time), "_id": treatment_id}
    change.documents.put(treatment_id, treatment.time, shown)
    return treatment_id
