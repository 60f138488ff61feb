"""The contract between a source of events and the daemon that runs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from edge.contracts.events import Event
from edge.contracts.hub import HubAccess
from edge.contracts.settings import PluginSettings
from edge.contracts.shelf import Shelf

#: A source that learns that its pump works, without a dose to show for it, remembers the time under this name.
PUMP_SEEN_NOTE = "pump_seen"


@dataclass(frozen=True, slots=True)
class Record:
    """An event under the identity that its device or app gave it.

    The same `key` with the same event is a repeat, with another event a correction, and with None a deletion.
    The hub sets the event's `arrived` and `utc_offset_s`.
    """

    key: str
    event: Event | None


class Link(Protocol):
    """What any plug-in may ask of its supervisor. Call it from the event loop only."""

    def now(self) -> float:
        """The hub's time in seconds since 1970 UTC, for devices that report an age or have a clock of their own."""

    def recall(self, name: str) -> str | None:
        """What `remember` stored under `name`, also across restarts."""

    async def remember(self, name: str, value: str) -> None:
        """Keep a small value, such as the last sequence number read. Call it after the records are submitted."""

    def report(self, connected: bool, detail: str = "") -> None:
        """Say whether the device is reachable. `detail` is logged, so it holds no secret, serial or glucose."""

    def complain(self, message: str | None, *, until_snoozed: bool = False) -> None:
        """Raise `hub_fault` now, in these words; None takes them back."""


class Sink(Link, Protocol):
    """One source's view of the hub."""

    @property
    def shelf(self) -> Shelf: ...

    async def submit(self, records: Sequence[Record]) -> bool:
        """Forecast and alert on `records` as one batch, and return whether they are durably stored.

        Acknowledge to a device only after True. A backfill should be one batch, so that history rings no alarm.
        """

    async def stored(self, since: float, until: float) -> list[Record] | None:
        """This source's records that stand and are dated within these times; None if the journal cannot be read."""


class Source(Protocol):
    async def run(self, sink: Sink) -> None:
        """Connect, fill the gap and deliver events until cancelled.

        Raise or return when the link is lost: the daemon calls `run` again, with backoff.
        """


class LinkError(Exception):
    """A link that failed for a reason the user can be told. The message is logged."""

    def __init__(self, message: str, needs_user: bool = False, retry_after_s: float = 0) -> None:
        super().__init__(message)
        #: It will not mend itself, as when a device is unpaired or a port has no permission. This raises `hub_fault`.
        self.needs_user = needs_user
        #: The least time before the next try, where a service has rules about that.
        self.retry_after_s = retry_after_s


@dataclass(frozen=True, kw_only=True)
class SourceSettings(PluginSettings):
    """What every [[source]] table has. A file in firmware_bridge/sources names its subclass `Settings`."""

    #: No earlier table is of this type.
    is_first: bool = True
    #: It dates events by a phone's or a service's clock, not by the hub's.
    own_clock: ClassVar[bool] = False
    streams_glucose: ClassVar[bool] = True
    #: Whether it is missed even before it has given any insulin.
    gives_insulin: ClassVar[bool] = False

    @property
    def device(self) -> str:
        """Which device or account this is. No two sources of a type may share one."""
        return ""

    @property
    def identity(self) -> str:
        """Journals keep its keys and remembered values under this, so it must never change."""
        return f"{self.type} {self.device}".strip()

    def build(self, hub: HubAccess) -> Source:
        raise NotImplementedError
