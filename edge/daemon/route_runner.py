"""One notifier's `Outlet`."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from edge.contracts.hub import Handler, HubAccess, Json
from edge.contracts.notifier import Call, RouteSettings
from edge.daemon.supervisor import Supervisor
from edge.hub.hub import Hub

# A route that was down before an alert has this long to show that it is back.
RECOVERS_S = 2.0

Offer = Callable[[str, Callable[[], Json], Handler], None]


class RouteRunner(Supervisor):
    def __init__(self, settings: RouteSettings, hub: Hub, access: HubAccess, offer: Offer) -> None:
        owner, title = f"notify {settings.name}", settings.fault_title
        super().__init__(settings, hub, owner, title, lambda: partial(settings.build(access).run, self))
        self.settings, self.offer = settings, offer
        self._actions, self._dispatch = access.actions, hub.dispatch
        self._reaches, self._has_complained = True, False
        self._failed_at = -math.inf
        self._changed = asyncio.Event()
        access.view.listen(self._changed.set)

    @property
    def calls(self) -> list[Call]:
        return self._dispatch.calls(self.settings.name)

    async def changed(self) -> None:
        await self._changed.wait()
        self._changed.clear()

    def is_delivered(self, call: Call) -> bool:
        attempt = self._dispatch.attempt(self.settings.name, call)
        return attempt is not None and attempt.is_delivered

    def delivered(self, call: Call) -> None:
        if self._dispatch.deliver(self.settings.name, call):
            self._has_delivered()
            self._forget_refusals()
            self._hub.redispatch()

    def answer(self, token: str, by: str = "") -> bool:
        kind, name = self._dispatch.kind_of(token), self.settings.name
        return kind is not None and bool(self._actions.answer(kind, f"{name} by {by}" if by else name))

    def ending(self, token: str) -> str:
        return self._dispatch.ending(token)

    def reaches(self, someone: bool) -> None:
        self._reaches = someone
        self._tell_dispatch()

    def report(self, connected: bool, detail: str = "") -> None:
        super().report(connected, detail)
        self._tell_dispatch()

    def _tell_dispatch(self) -> None:
        name, down = self.settings.name, self._dispatch.down
        if not (self.connected and self._reaches):
            self._failed_at = self._hub.clock.now()
        if (name in down) == (self.connected and self._reaches):
            down ^= {name}
            self._hub.redispatch()
        self.check()

    def complain(self, message: str | None, *, until_snoozed: bool = False) -> None:
        self._has_complained = message is not None
        super().complain(message, until_snoozed=until_snoozed)

    def check(self) -> None:
        """A route may be down for a moment, but the user is told at once if that has cost an alert."""
        super().check()
        name, faults = self.settings.name, self._hub.faults
        if name not in self._dispatch.down or self.has_fault or self._has_complained:
            faults.report(f"missed {name}", None)
        elif not self.settings.is_short_form and self._dispatch.has_missed(
            name, max(self._failed_at, self._hub.clock.now() - RECOVERS_S)
        ):
            cause = "nobody is connected" if self.connected else self.detail
            faults.report(f"missed {name}", f"{self.settings.fault_title} could not pass on an alert: {cause}")

    def describe(self) -> Json:
        settings, dispatch = self.settings, self._dispatch
        is_ready = self.tried.is_set() and settings.name not in dispatch.down
        is_on_duty = settings.is_on_duty(self._hub.minute_of_day)
        return {
            "name": settings.name,
            "type": settings.type,
            "ready": is_ready,
            "detail": self.detail or ("" if self._reaches else "nobody is connected"),
            "takes_alerts": settings.takes_alerts,
            "after_seconds": settings.after_seconds,
            "can_wake": is_ready and settings.wakes_for_lows and is_on_duty,
            "calls": [
                {"kind": call.alert.kind.value, "wakes": call.alert.sounds, "delivered": self.is_delivered(call)}
                for call in self.calls
            ],
            "on_duty": is_on_duty,
        }

    async def _pause(self, least_s: float, most_s: float) -> None:
        """A new alert does not wait out the backoff, but only for as long as the service asks."""
        known = {call.id for call in self.calls}
        with suppress(TimeoutError):
            async with asyncio.timeout(most_s):
                await asyncio.sleep(least_s)
                while all(call.id in known for call in self.calls):
                    await self.changed()
        self._changed.set()
