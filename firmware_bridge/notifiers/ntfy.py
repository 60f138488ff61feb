"""Pushes through ntfy. A message's button posts the call's token to a second topic, which the hub reads."""

import asyncio
import json
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import aiohttp

from edge.contracts.errors import InputError
from edge.contracts.hub import HubAccess
from edge.contracts.notifier import Call, Notifier
from edge.contracts.settings import Finding, Grade
from edge.contracts.source import LinkError
from firmware_bridge import wording
from firmware_bridge.push import client
from firmware_bridge.push.courier import Courier, Message
from firmware_bridge.push.ntfy_topic import QUIET, WAKE, Topic, TopicSettings

# ntfy.sh takes 250 messages a day from a household. Past this many, a route keeps the rest for those that wake.
QUIET_ONES_UNTIL = 50
# The server sends a sign of life every 45 s.
STREAM_SILENCE_S = 120.0
# An answer still counts if the hub was restarting or cut off when it was given.
ANSWERS_SINCE = "10m"
MAX_LINE_BYTES = 2048
# Holds a flood to 400 kB a second, and leaves the hub free in between.
CHUNK_BYTES, CHUNK_PAUSE_S = 4096, 0.01
NO_ANSWERS = "the answer button cannot work, as the hub may not read the answer topic"
_NOTE = "sent_today_v1"


@dataclass(frozen=True, kw_only=True)
class Settings(TopicSettings):
    """A topic on an ntfy server, with a button to answer."""

    show_glucose: bool = wording.show_glucose_key()

    def build(self, hub: HubAccess) -> Notifier:
        return Courier(Ntfy(self), self.fault_title)

    async def check(self) -> list[Finding]:
        findings = await super().check()
        with suppress(InputError, LinkError):
            if findings[-1].grade is Grade.OK:
                answers = _answer_topic(self.topic())
                if not (await client.request("GET", f"{answers.url}/auth", headers=answers.headers)).is_ok:
                    findings.append(Finding(Grade.WARN, "route", f"{self.name}: {NO_ANSWERS}"))
        return findings


def _answer_topic(topic: Topic) -> Topic:
    return replace(topic, name=f"{topic.name[:57]}-answer")


class Ntfy:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._topic = settings, settings.topic()
        self._answers = _answer_topic(self._topic)
        self._may_read = True

    async def send(self, call: Call, message: Message, courier: Courier) -> bool:
        if not self._may_send(courier, wakes=message.wakes):
            return False
        # Every sounding has its own sequence id, because the Android app shows an update without a sound.
        headers = {"Priority": WAKE if message.wakes else QUIET, "X-Sequence-ID": message.label}
        if message.wakes:
            # It carries no access token, since all who read the topic would get that.
            button = {"action": "http", "label": "On it", "url": self._answers.url, "body": call.token, "clear": True}
            headers["Actions"] = json.dumps([button])
        await self._topic.publish(message.title, wording.text(call.alert, self._settings.show_glucose), headers)
        self._count(courier)
        return True

    async def hush(self, message: Message, ending: str | None, courier: Courier) -> None:
        if self._may_send(courier):
            await self._topic.clear(message.label)
            self._count(courier)
        if ending and self._may_send(courier):
            await self._topic.publish(message.title, ending, {"Priority": QUIET, "X-Sequence-ID": message.label})
            self._count(courier)

    async def listen(self, courier: Courier) -> None:
        failures = 0
        while True:
            started = time.monotonic()
            try:
                await self._follow(courier)
            except LinkError as error:
                courier.failed(error)
                self._may_read &= not error.needs_user
            failures = 1 if time.monotonic() - started > client.LONGEST_RETRY_S else failures + 1
            await _pause(courier, client.pause_s(failures))

    async def _follow(self, courier: Courier) -> None:
        if not self._may_read:
            # The refused request is not made again, but an outage must still be seen to end.
            await courier.until(lambda: courier.is_cut_off)
            await client.request("GET", f"{self._topic.server}/v1/health")
            courier.reached(NO_ANSWERS)
            return
        timeout = aiohttp.ClientTimeout(sock_read=STREAM_SILENCE_S)
        url, headers = f"{self._answers.url}/json?since={ANSWERS_SINCE}", self._answers.headers
        async with client.opened("GET", url, timeout, headers=headers) as response:
            if response.status in (401, 502, 503, 504):
                raise client.Reply(response.status, b"", client.RETRY_S).failure("check token_file")
            self._may_read = response.status in (200, 408, 429) or response.status >= 500
            courier.reached("" if response.status == 200 else NO_ANSWERS)
            if response.status == 200:
                # A long stream is cut now and then. Only a failure to open the next is news.
                with suppress(aiohttp.ClientError, TimeoutError):
                    await _read_answers(response.content, courier)

    def _sent_today(self, courier: Courier) -> tuple[int, int]:
        """The day, which ntfy.sh counts in UTC, and this route's messages in it."""
        day = int(courier.outlet.now() // 86_400)
        count = client.json_object(courier.outlet.recall(_NOTE) or "").get(str(day))
        return day, count if isinstance(count, int) else 0

    def _may_send(self, courier: Courier, *, wakes: bool = False) -> bool:
        return wakes or self._sent_today(courier)[1] < QUIET_ONES_UNTIL

    def _count(self, courier: Courier) -> None:
        if self._settings.is_public:
            day, count = self._sent_today(courier)
            courier.remember(_NOTE, json.dumps({day: count + 1}))


async def _pause(courier: Courier, seconds: float) -> None:
    """A new message's button must work at once."""
    known = courier.standing()
    await courier.until(lambda: any(each.wakes and each not in known for each in courier.standing()), seconds)


async def _read_answers(stream: aiohttp.StreamReader, courier: Courier) -> None:
    rest = b""
    async for chunk in stream.iter_chunked(CHUNK_BYTES):
        if courier.is_cut_off:
            courier.reached()
        *lines, rest = (rest + chunk).split(b"\n")
        rest = rest[:MAX_LINE_BYTES]
        for token in [call.token for call in courier.outlet.calls]:
            if any(client.json_object(line).get("message") == token for line in lines if token.encode() in line):
                courier.outlet.answer(token)
        await asyncio.sleep(CHUNK_PAUSE_S)
