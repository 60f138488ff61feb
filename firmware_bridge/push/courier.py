"""Keeps a push service in step with a route's calls.

Sending, hushing and listening are three tasks, so that only a send can hold up a send. Each tries again by itself:
to start all three afresh would cut off answers, and spend on listening the one request that a rate limit grants.
"""

import asyncio
import hashlib
import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Protocol

from edge.contracts.alerts import AlertKind, trouble_of
from edge.contracts.notifier import Call, Outlet
from edge.contracts.source import LinkError
from firmware_bridge import wording
from firmware_bridge.push import client

# A router that restarts at night is no reason to wake anyone. An alert that it costs is told at once.
CUT_OFF_IS_FAULT_S = 600.0
LONGEST_RESEND_S = 20.0
# The hub finds its faults again only after it has started, so their messages stand for this long.
FINDS_FAULTS_S = 30.0
MOST_MESSAGES = 32
_NOTE = "messages_v1"


@dataclass(slots=True)
class Message:
    """One call, as it may stand on a phone. It is noted before it is sent, since a reply can get lost."""

    #: Its name at the service, from which the token cannot be told.
    label: str
    token: str
    trouble: str
    title: str
    wakes: bool
    #: By the system's clock. None until the service has taken it, and again once it has stopped ringing too early.
    sent_at: float | None = None
    receipt: str = ""


class Service(Protocol):
    """Each method raises LinkError, which `needs_user` if the request was refused."""

    async def send(self, call: Call, message: Message, courier: "Courier") -> bool:
        """False if it is left out on purpose."""

    async def hush(self, message: Message, ending: str | None, courier: "Courier") -> None:
        """Stop its ringing and, if there is an `ending`, say that quietly."""

    async def listen(self, courier: "Courier") -> None:
        """Pass on answers, and tell the courier whether the service can be reached, for ever. It does not raise."""


def _label(call: Call) -> str:
    return hashlib.sha256(call.id.encode()).hexdigest()[:20]


def _trouble(call: Call) -> str:
    return trouble_of(call.alert.kind)


class Courier:
    outlet: Outlet

    def __init__(self, service: Service, fault_title: str) -> None:
        self._service, self._fault_title = service, fault_title
        self.messages: dict[str, Message] = {}
        #: The labels of the calls that are not to be tried again.
        self._dropped: set[str] = set()
        self._in_flight: str | None = None
        #: The labels of the faults from before a restart: while they stand, and after, when they must be sent again.
        self._held: set[str] = set()
        self._recalled: set[str] = set()
        #: Once the service has refused, only a message that it takes shows that the route works.
        self._is_refused = False
        self._failed_kind: AlertKind | None = None
        self._cut_off_at, self._detail = math.inf, ""
        self._news = asyncio.Event()
        self._saving: set[asyncio.Task[None]] = set()

    async def run(self, outlet: Outlet) -> None:
        self.outlet = outlet
        with suppress(ValueError, TypeError, KeyError):
            self.messages = {each["label"]: Message(**each) for each in json.loads(outlet.recall(_NOTE) or "[]")}
        self._recalled = {label for label, each in self.messages.items() if each.trouble == AlertKind.HUB_FAULT}
        self._held = set(self._recalled)
        async with asyncio.TaskGroup() as tasks:
            for job in (self._send_calls(), self._stop_holding(), self._hush_ended(), self._service.listen(self)):
                tasks.create_task(job)
            while True:
                await outlet.changed()
                self._announce()

    async def _stop_holding(self) -> None:
        await self.until(
            lambda: any(call.alert.kind is AlertKind.HUB_FAULT for call in self.outlet.calls), FINDS_FAULTS_S
        )
        self._held.clear()
        self._announce()

    async def until(self, condition: Callable[[], object], at_most_s: float | None = None) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(at_most_s):
                while not condition():
                    await self._news.wait()

    def remember(self, name: str, value: str) -> None:
        """Without waiting for the disk."""
        task = asyncio.create_task(self.outlet.remember(name, value))
        self._saving.add(task)
        task.add_done_callback(self._saving.discard)

    def save(self) -> None:
        """Call this after changing a message."""
        self.remember(_NOTE, json.dumps([asdict(message) for message in self.messages.values()]))
        self._announce()

    def standing(self) -> list[Message]:
        """The messages that the service has taken, and whose calls still wait."""
        labels = {_label(call) for call in self.outlet.calls}
        return [each for each in self.messages.values() if each.label in labels and each.sent_at is not None]

    @property
    def is_cut_off(self) -> bool:
        return self._cut_off_at < math.inf

    def reached(self, detail: str = "") -> None:
        """The service has answered something other than a message, which does not outweigh a failing one."""
        self._detail = detail
        if not self._is_refused and not (self._failed_kind and self._due()):
            self._report_working()

    def failed(self, error: LinkError) -> None:
        if error.needs_user:
            self._is_refused, self._cut_off_at = True, math.inf
        elif self._is_refused:
            return
        else:
            self._cut_off_at = min(self._cut_off_at, time.monotonic())
        if error.needs_user or time.monotonic() - self._cut_off_at >= CUT_OFF_IS_FAULT_S:
            self.outlet.complain(f"{self._fault_title}: {error}")
        self.outlet.report(False, str(error))
        if error.needs_user:
            # The news of a refusal would only be refused too.
            self._dropped |= {_label(call) for call in self.outlet.calls if call.alert.kind is AlertKind.HUB_FAULT}
        self._announce()

    def _report_working(self) -> None:
        self._is_refused, self._failed_kind, self._cut_off_at = False, None, math.inf
        self.outlet.report(True, self._detail)
        self.outlet.complain(None)
        self._announce()

    def _announce(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def _due(self) -> list[Call]:
        def is_due(call: Call) -> bool:
            # A fault that is only this very outage must not wake anyone as the outage ends.
            is_own = all(part.startswith(self._fault_title) for part in call.alert.message.split(". "))
            if _label(call) in self._dropped or (self.is_cut_off and is_own):
                return False
            if message := self.messages.get(_label(call)):
                return message.sent_at is None
            return _label(call) in self._recalled or not self.outlet.is_delivered(call)

        return [call for call in self.outlet.calls if is_due(call)]

    async def _send_calls(self) -> None:
        taken = {message.label for message in self.standing()}
        for call in self.outlet.calls:
            if _label(call) in taken:
                self.outlet.delivered(call)
        failures = 0
        while True:
            await self.until(self._due)
            self._dropped &= {_label(call) for call in self.outlet.calls}
            try:
                await self._send(self._due()[0])
                failures = 0
            except LinkError as error:
                failures += 1
                await self._pause(error.retry_after_s, min(client.pause_s(failures), LONGEST_RESEND_S))

    async def _pause(self, least_s: float, most_s: float) -> None:
        """A new alert waits only for as long as the service asks."""
        known = set(self._due())
        await asyncio.sleep(least_s)
        await self.until(lambda: set(self._due()) != known, most_s - least_s)

    async def _send(self, call: Call) -> None:
        label, alert = _label(call), call.alert
        message = Message(label, call.token, _trouble(call), wording.title(alert), alert.sounds)
        self.messages = dict(list((self.messages | {label: message}).items())[-MOST_MESSAGES:])
        self._in_flight = label
        self._recalled.discard(label)
        self.save()
        try:
            is_taken = await self._service.send(call, message, self)
        except LinkError as error:
            is_taken, self._failed_kind = False, alert.kind
            self.failed(error)
            if not error.needs_user:
                raise
        finally:
            self._in_flight = None
        if not is_taken:
            self._dropped.add(label)
            del self.messages[label]
            self.save()
            return
        message.sent_at = time.time()
        self.save()
        await asyncio.sleep(0)  # so that the journal has the receipt before it has the delivery
        self.outlet.delivered(call)
        self._report_working()

    def _ended(self) -> list[Message]:
        """A message rings on until the one that takes its place has been sent."""
        calls, taken = self.outlet.calls, {message.label for message in self.standing()}
        kept = {self._in_flight, *self._held, *map(_label, calls)}
        unsent = {_trouble(call) for call in calls if _label(call) not in taken and call.alert.sounds}
        return [each for each in self.messages.values() if each.label not in kept and each.trouble not in unsent]

    def _ending(self, message: Message) -> str | None:
        """Only the last word on a trouble gets one, and only where someone was woken."""
        others = [each.trouble for each in self.messages.values() if each is not message and each.sent_at is not None]
        goes_on = message.trouble in others or any(_trouble(call) == message.trouble for call in self.outlet.calls)
        return None if goes_on or not message.wakes or message.sent_at is None else self.outlet.ending(message.token)

    async def _hush_ended(self) -> None:
        failures = 0
        while True:
            await self.until(lambda: not (self.is_cut_off and self._failed_kind) and self._ended())
            message = self._ended()[0]
            try:
                await self._service.hush(message, self._ending(message), self)
            except LinkError as error:
                if not error.needs_user:
                    failures += 1
                    await asyncio.sleep(max(error.retry_after_s, client.pause_s(failures)))
                    continue
            failures = 0
            self.messages.pop(message.label, None)
            self.save()
