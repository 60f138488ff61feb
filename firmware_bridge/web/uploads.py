"""Writing to Nightscout's collections: a document's events go to the sink, and then the document to the shelf."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from edge.contracts.errors import InputError
from edge.contracts.events import Kind
from edge.contracts.shelf import StorageError, StoredDocument
from edge.contracts.source import Record, Sink
from edge.contracts.units import Units
from edge.nightscout.basal import BasalTimeline
from edge.nightscout.body import Documents, TooLargeError, parse_document
from edge.nightscout.documents import (
    Treatment,
    id_of_key,
    key_of_id,
    object_id,
    read_treatment,
    treatment_records,
)
from edge.nightscout.fields import Document, first_time, text
from edge.nightscout.loop_status import STATUS_TIMES
from edge.nightscout.meaning import is_deleted
from edge.nightscout.pacing import paced
from edge.nightscout.profile import Profile, read_profile
from edge.nightscout.reader import Reader
from firmware_bridge.pump_status import note_pump
from firmware_bridge.web.shapes import KEY_FIELDS, NAME_FIELDS, Json, alias, as_json, stored_form
from firmware_bridge.web.survey import FLOOD, MinuteLimit, Survey, fresh_ends, survey

# The newest documents go first and few, to ring soon. The rest go in larger slices, since each rewinds the forecast.
FIRST_SLICE_DOCUMENTS = 100
SLICE_DOCUMENTS = 512
# Reading the times of more takes long enough to delay a low.
SURVEYED_AT_ONCE = 5000
# A loop writes one of some kilobytes every five minutes, and followers read the last few.
KEPT_STATUSES = 300
# Entries are read back hundreds at a time. Of a larger one only the reading is kept.
MAX_ENTRY_BYTES = 2048
# Apps insist on an id for each document sent, also for one that was not stored.
NO_ID = "0" * 24


class MalformedError(InputError):
    """Not a JSON object, as against one whose values cannot be used."""


class Answers:
    """Iterates over the documents as they were stored, each with its `_id`, and with an `error` if it has one."""

    def __init__(self, collection: str, documents: Documents | Sequence[bytes], times: Sequence[float]) -> None:
        self.ids = [NO_ID] * len(documents)
        self.errors: dict[int, tuple[type[InputError], str]] = {}
        #: How many of the newest slice replaced a stored document.
        self.repeats = 0
        self._collection, self._documents, self._times = collection, documents, times

    def __iter__(self) -> Iterator[Json]:
        for position, one in enumerate(self.ids):
            sent = {} if one == NO_ID else parse_document(self._documents[position])
            stored = stored_form(self._collection, sent, self._times[position]) if sent else {}
            yield {"_id": one, **stored} | ({"error": self.errors[position][1]} if position in self.errors else {})


@dataclass(slots=True)
class _Upload:
    collection: str
    documents: Documents | Sequence[bytes]
    survey: Survey
    answers: Answers
    #: The position of the document that stands under each id.
    taken: dict[str, int] = field(default_factory=dict)

    def claim(self, document_id: str, position: int) -> bool:
        """Of documents with one id the last in the upload counts, in whatever order they are taken."""
        self.answers.ids[position] = document_id
        self.taken[document_id] = max(position, self.taken.get(document_id, position))
        return self.taken[document_id] == position


@dataclass(slots=True)
class _Read:
    """One document of an upload."""

    position: int
    #: Under the id that it gets unless one of its other names is already known.
    stored: StoredDocument
    #: None if it gives no events, and changes none.
    meaning: Record | Treatment | Profile | None
    is_deletion: bool


class Uploads:
    def __init__(self, sink: Sink, units: Units = Units.MGDL) -> None:
        self._sink, self._shelf, self._reader = sink, sink.shelf, Reader(units)
        # Guards the basal timeline and the treatments' names, for one slice at a time. No reading waits for it.
        self._lock = asyncio.Lock()
        # Uploads take turns with their history, so that their slices never share a turn of the event loop.
        self._history = asyncio.Lock()
        self._minute_limit = MinuteLimit()
        self._basal = BasalTimeline()
        try:
            self._basal = BasalTimeline.load(sink.recall("basal_profiles"), sink.recall("basal_rates"))
        except (ValueError, TypeError):
            sink.report(True, "the saved basal schedule is unreadable; upload the profile again")

    async def put(self, collection: str, documents: Documents | Sequence[bytes]) -> Answers:
        """Store the documents that can be read. The newest go first, so that a low rings and history does not."""
        if collection == "entries" and len(documents) > SURVEYED_AT_ONCE:
            with suppress(StorageError):
                await self.put(collection, await fresh_ends(documents, self._sink.now()))
        found = await survey(collection, documents, self._sink.now())
        upload = _Upload(collection, documents, found, Answers(collection, documents, found.times))
        upload.answers.errors = dict.fromkeys(found.flood, (TooLargeError, FLOOD))
        await self._put_slice(upload, found.newest_first[:FIRST_SLICE_DOCUMENTS], is_history=False)
        if collection == "devicestatus":
            await note_pump(self._sink, (documents[at] for at in found.newest_first))
        for first in range(FIRST_SLICE_DOCUMENTS, len(found.newest_first), SLICE_DOCUMENTS):
            async with self._history:
                await self._put_slice(upload, found.newest_first[first : first + SLICE_DOCUMENTS], is_history=True)
        return upload.answers

    async def delete(self, collection: str, names: Sequence[str]) -> None:
        """Deleting what is not there succeeds, unless the disk fails: an app would otherwise try for ever."""
        for first in range(0, len(names) or 1, SLICE_DOCUMENTS):
            async with self._lock:
                wanted = [object_id(name) for name in names[first : first + SLICE_DOCUMENTS]]
                known = await self._shelf.ids(collection, wanted)
                ids = [known.get(name, [name])[0] for name in wanted]
                basal, records = self._basal.copy(), list[Record]()
                for document_id in ids:
                    if collection == "entries":
                        records.append(Record(key_of_id(document_id), None))
                    elif collection == "treatments":
                        records += treatment_records(document_id, {})
                    basal.put(document_id, None)
                await self._commit(records, basal)
                await self._shelf.remove(collection, ids)

    async def follow_schedule(self) -> None:
        """Submit the scheduled basal rates that have begun since the last call."""
        async with self._lock:
            if self._basal.profiles or self._basal.switches:
                await self._commit([], self._basal.copy())

    async def _put_slice(self, upload: _Upload, positions: Sequence[int], *, is_history: bool) -> None:
        reads = [read async for position in paced(sorted(positions)) if (read := self._read(upload, position))]
        if upload.collection not in ("treatments", "profile"):
            reads = [read for read in reads if upload.claim(read.stored.id, read.position)]
            await self._submit([read.meaning for read in reads if isinstance(read.meaning, Record)])
            await self._shelve(upload, reads, is_history)
            # A deleted entry may have lost the sensor's name, or all but its id.
            if names := [name for read in reads if read.is_deletion for name in _names(read)[1:]]:
                await self.delete(upload.collection, names)
            return
        if not is_history:
            # Ahead of their treatments, which must wait for the lock and the disk, and will repeat them.
            with suppress(StorageError):
                await self._submit([record for read in reads for record in _finger_stick(read)])
        async with self._lock:
            basal, records, kept = self._basal.copy(), list[Record](), list[_Read]()
            known, has_disk = dict[str, list[str]](), False
            with suppress(StorageError):  # the forecast must still learn of a dose
                names = [name for read in reads for name in _names(read)]
                known, has_disk = await self._shelf.ids(upload.collection, names), True
            async for read in paced(reads):
                if self._place(upload, read, known, basal, records):
                    kept.append(read)
            await self._commit(records, basal)
            if not has_disk:
                raise StorageError
            await self._shelve(upload, kept, is_history)

    def _read(self, upload: _Upload, position: int) -> _Read | None:
        collection, times, errors = upload.collection, upload.survey.times, upload.answers.errors
        try:
            document = parse_document(upload.documents[position])
        except InputError as error:
            errors[position] = TooLargeError if isinstance(error, TooLargeError) else MalformedError, str(error)
            return None
        meaning: Record | Treatment | Profile | None = None
        try:
            if collection == "entries" and is_deleted(document) and (name := _own_name(document)):
                with suppress(InputError):
                    meaning = self._reader.entry(self._sink, document)
                document_id = id_of_key(meaning.key) if isinstance(meaning, Record) else object_id(name)
            elif collection == "entries" and (meaning := self._reader.entry(self._sink, document)):
                document_id = id_of_key(meaning.key)
            elif collection == "treatments":
                meaning = self._read_treatment(upload, position, document)
                document_id = (meaning or _bare_treatment(document, times[position])).ids[0]
            elif collection == "profile":
                meaning = read_profile(document)
                times[position] = meaning.start
                document_id = object_id(text(document, "_id") or f"profile {meaning.start:.3f}")
            elif collection == "devicestatus":
                times[position] = first_time(document, *STATUS_TIMES) or round(self._sink.now(), 3)
                document_id = object_id(text(document, "_id") or as_json([times[position], document]))
            else:
                return None
        except InputError as error:
            errors[position] = type(error), str(error)
            return None
        aliases = [alias(name, value) for name in NAME_FIELDS if (value := text(document, name))]
        body = as_json(stored_form(collection, document, times[position]))
        body = "{}" if collection == "entries" and len(body) > MAX_ENTRY_BYTES else body
        stored = StoredDocument(document_id, times[position], body, aliases)
        return _Read(position, stored, meaning, is_deleted(document))

    def _read_treatment(self, upload: _Upload, position: int, document: Document) -> Treatment | None:
        """One whose values cannot be used is still stored: xDrip4iOS would delete it from its own log otherwise."""
        time, treatment = upload.survey.times[position], None
        try:
            treatment = self._reader.treatment(self._sink, document, time)
            problems = treatment.problems
        except InputError as error:
            problems = [str(error)]
        if problems:
            upload.answers.errors[position] = InputError, problems[0]
        return treatment

    def _place(
        self, upload: _Upload, read: _Read, known: dict[str, list[str]], basal: BasalTimeline, records: list[Record]
    ) -> bool:
        """Give a treatment or profile its id, and add what it does. Returns whether it is to be stored."""
        meaning, first_id = read.meaning, read.stored.id
        document_id = next((known[name][0] for name in _names(read) if name in known), first_id)
        if isinstance(meaning, Treatment) and meaning.events and "meter" not in meaning.events:
            try:
                self._minute_limit.admit(document_id, meaning.time)
            except TooLargeError as error:
                upload.answers.errors[read.position] = TooLargeError, str(error)
                return False
        if not upload.claim(document_id, read.position):
            return False
        known.update((name, [document_id]) for name in _names(read))
        read.stored = read.stored._replace(id=document_id)
        if isinstance(meaning, Treatment):
            if document_id != first_id:
                # Its events may have gone in under this id while the other was not yet known.
                records += treatment_records(first_id, {})
                basal.put(first_id, None)
            records += treatment_records(document_id, meaning.events)
            basal.put(document_id, meaning.basal)
        elif isinstance(meaning, Profile):
            basal.put(document_id, None if read.is_deletion else meaning)
        return True

    async def _shelve(self, upload: _Upload, reads: list[_Read], is_history: bool) -> None:
        collection, latest = upload.collection, {read.stored.id: read for read in reads}
        if latest and not is_history:
            upload.answers.repeats = len(await self._shelf.ids(collection, latest))
        if deleted := [one for one, read in latest.items() if read.is_deletion]:
            await self._shelf.remove(collection, deleted)
        if documents := [_without_own_id(read.stored) for read in latest.values() if not read.is_deletion]:
            await self._shelf.put(collection, documents, KEPT_STATUSES if collection == "devicestatus" else None)

    async def _submit(self, records: list[Record]) -> None:
        if records and not await self._sink.submit(records):
            raise StorageError

    async def _commit(self, records: list[Record], basal: BasalTimeline) -> None:
        """The new timeline takes effect only once its records are stored."""
        await self._submit([*records, *basal.advance(self._sink.now())])
        state = basal.dump() if basal != self._basal else {}
        self._basal = basal
        for name, value in state.items():
            if self._sink.recall(f"basal_{name}") != value:
                await self._sink.remember(f"basal_{name}", value)


def _names(read: _Read) -> list[str]:
    """Those that identify it, the most trusted first."""
    return [read.stored.id, *(name for name in read.stored.aliases if " " not in name)]


def _without_own_id(stored: StoredDocument) -> StoredDocument:
    return stored._replace(aliases=[name for name in stored.aliases if name != stored.id])


def _bare_treatment(document: Document, time: float) -> Treatment:
    """Its time and ids alone, which is all that is read of a deleted one."""
    return read_treatment({**document, "isValid": False}, time)


def _finger_stick(read: _Read) -> list[Record]:
    events = read.meaning.events if isinstance(read.meaning, Treatment) else {}
    return [one for one in treatment_records(read.stored.id, events) if one.event and one.event.kind is Kind.METER]


def _own_name(document: Document) -> str:
    return next((name for field in KEY_FIELDS if (name := text(document, field))), "")
