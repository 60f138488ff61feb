"""Pushes through Pushover, whose emergency messages repeat until they are acknowledged or cancelled."""

import asyncio
import re
import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from urllib.parse import urlsplit

from edge.contracts.errors import InputError
from edge.contracts.hub import HubAccess, Json
from edge.contracts.notifier import Call, Notifier, RouteSettings
from edge.contracts.offers import ANY_PHONE, Offer, Question
from edge.contracts.settings import Finding, Grade, key, read_secret, secret, url
from edge.contracts.source import LinkError
from edge.contracts.table import Table
from firmware_bridge import wording
from firmware_bridge.push import client
from firmware_bridge.push.courier import Courier, Message

EMERGENCY, QUIET = 2, -1
# Pushover's shortest interval, and the 50 repeats after which it stops whatever is asked.
REPEAT_S, EXPIRE_S = 30, 1500
POLL_S = 5.0
VALIDATE_S = 3600.0
MAX_TEXT = 1024
_KEY = re.compile(r"[A-Za-z0-9]{30}")


@dataclass(frozen=True, kw_only=True)
class Settings(RouteSettings):
    """Pushover's emergency messages, which can ring a muted phone and repeat until they are acknowledged."""

    token_file: Path = secret("Holds your application's API token")
    user_file: Path = secret("Holds the key of the user or group to ring")
    sound: str = key(Table.text, "One of Pushover's sounds", "persistent")
    show_glucose: bool = wording.show_glucose_key()
    url: str = key(url("https://api.pushover.net"), "The service's address", "https://api.pushover.net")

    @classmethod
    def offers(cls) -> list[Offer]:
        return [
            Offer(
                label="Pushover (a paid app; rings a muted phone until it is answered)",
                rank=20,
                phones=ANY_PHONE,
                preface="Install Pushover, register an app on its site, and on an iPhone allow Critical Alerts.",
                questions={
                    "token_file": Question("The application's API token"),
                    "user_file": Question("The user key that the app shows"),
                },
            )
        ]

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "https"

    def build(self, hub: HubAccess) -> Notifier:
        return Courier(Pushover(self), self.fault_title)

    def verify(self) -> None:
        Pushover(self)

    async def check(self) -> list[Finding]:
        findings = await super().check()
        if any(finding.grade is Grade.FAIL for finding in findings):
            return findings
        try:
            await Pushover(self).validate()
        except (InputError, LinkError) as error:
            return [*findings, Finding(Grade.FAIL, "route", f"{self.name}: {error}")]
        text = f"{self.name}: Pushover knows a device; mute it, and try `edge-ctl test-alert`"
        return [*findings, Finding(Grade.OK, "route", text)]


def _read_key(path: Path, name: str) -> str:
    if not _KEY.fullmatch(text := read_secret(path, name)):
        raise InputError(f"{name}: {path} must hold the 30 letters and digits that Pushover shows")
    return text


@lru_cache(16)
def _connections(loop: asyncio.AbstractEventLoop, host: str) -> tuple[asyncio.Semaphore, asyncio.Lock]:
    """Pushover allows two, which all routes to it share. Whatever is not an alert takes turns on one of them."""
    return asyncio.Semaphore(2), asyncio.Lock()


class Pushover:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._host = settings, urlsplit(settings.url).netloc
        self._token = _read_key(settings.token_file, "token_file")
        self._user = _read_key(settings.user_file, "user_file")
        self._are_keys_refused = False

    async def send(self, call: Call, message: Message, courier: Courier) -> bool:
        fields = self._message(message.title, wording.text(call.alert, self._settings.show_glucose))
        if message.wakes:
            fields |= {"priority": EMERGENCY, "retry": REPEAT_S, "expire": EXPIRE_S, "sound": self._settings.sound}
            # By its tag, a message can be cancelled even if its receipt never came.
            fields["tags"] = message.label
        receipt = str((await self._request("POST", "messages", fields)).get("receipt"))
        message.receipt = receipt if _KEY.fullmatch(receipt) else ""
        self._are_keys_refused = False
        return True

    async def hush(self, message: Message, ending: str | None, courier: Courier) -> None:
        if message.wakes:
            await self._chore("POST", f"receipts/cancel_by_tag/{message.label}", {})
        if ending:
            await self._chore("POST", "messages", self._message(message.title, ending))

    async def validate(self) -> None:
        await self._chore("POST", "users/validate", {"user": self._user})

    async def listen(self, courier: Courier) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_validating(courier))
            while True:
                await courier.until(lambda: any(message.wakes for message in courier.standing()))
                for message in [each for each in courier.standing() if each.wakes]:
                    # First, so that no restart makes two polls follow each other too soon.
                    await asyncio.sleep(POLL_S)
                    if message in courier.standing():
                        await self._poll(message, courier)

    async def _keep_validating(self, courier: Courier) -> None:
        failures = 0
        while True:
            try:
                if not self._are_keys_refused:
                    await self.validate()
                courier.reached()
            except LinkError as error:
                self._are_keys_refused = error.needs_user
                courier.failed(error)
            failures = failures + 1 if courier.is_cut_off else 0
            await courier.until(lambda: courier.is_cut_off, VALIDATE_S)
            await asyncio.sleep(client.pause_s(failures + 1))

    async def _poll(self, message: Message, courier: Courier) -> None:
        state: Json = {}
        try:
            if message.receipt:
                state = await self._chore("GET", f"receipts/{message.receipt}", {})
        except LinkError as error:
            if error.needs_user:
                message.receipt = ""
                courier.save()
        if state.get("acknowledged") == 1:
            # Not `acknowledged_by`, which is that person's secret key.
            device = state.get("acknowledged_by_device")
            if courier.outlet.answer(message.token, device if isinstance(device, str) else ""):
                return
        if state.get("expired") == 1 or abs(time.time() - (message.sent_at or 0)) > EXPIRE_S:
            message.sent_at = None
            courier.save()

    def _message(self, title: str, text: str) -> Json:
        return {"user": self._user, "title": title, "message": text[:MAX_TEXT], "priority": QUIET}

    async def _chore(self, method: str, path: str, fields: Json) -> Json:
        async with _connections(asyncio.get_running_loop(), self._host)[1]:
            return await self._request(method, path, fields)

    async def _request(self, method: str, path: str, fields: Json) -> Json:
        options: Json = {"params" if method == "GET" else "data": fields | {"token": self._token}}
        async with _connections(asyncio.get_running_loop(), self._host)[0]:
            reply = await client.request(method, f"{self._settings.url.rstrip('/')}/1/{path}.json", **options)
        if not reply.is_ok or reply.fields.get("status") != 1:
            raise reply.failure(_advice(reply))
        return reply.fields


def _advice(reply: client.Reply) -> str:
    if reply.status == 429:
        return "the month's messages are used up"
    if "token" in reply.fields:
        return "check token_file"
    return "check user_file, and that the user has an active device"
