"""An MQTT broker, with Home Assistant's discovery. hw/home-assistant holds the blueprint that rings a phone."""

import asyncio
import hmac
import json
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from edge.contracts.errors import InputError
from edge.contracts.hub import HubAccess, Json, View
from edge.contracts.notifier import Call, Notifier, Outlet, RouteSettings
from edge.contracts.offers import ANY_PHONE, Offer, Question
from edge.contracts.settings import Finding, Grade, key, read_secret, secret, url
from edge.contracts.source import LinkError
from edge.contracts.table import Table
from edge.contracts.units import Units
from firmware_bridge import wording

if TYPE_CHECKING:
    from ssl import SSLContext

    from aiomqtt import Client, MqttError

LOOK_EVERY_S = 1.0
# No state is retained, or an old one would come back as current. It is sent this often, and expires without that.
HEARTBEAT_S, EXPIRES_S = 10.0, 60
STUCK_S = 30.0
# Without the blueprint's receipt by then, nobody is taken to be listening.
RECEIPT_S = 10.0
KEEPALIVE_S, TIMEOUT_S, GOODBYE_S = 15, 5.0, 1.0
MAX_WAITING_MESSAGES = 100
FORECAST_MINUTES = 30
# Keeps Home Assistant's templates from reading a token as a number.
PREFIX = "GLUCOSE_EDGE_"
# The button finds the alarm through their device, because a user may rename either.
_PRESS = (
    "{{ device_entities(device_id(entity_id)) | map('state_attr', 'answer') | select('string') | first | default('') }}"
)
_BAD_LOGIN = (134, 135)


def _read_url(table: Table, name: str) -> str:
    text: str = url("mqtts://homeassistant.local:8883", ("mqtt", "mqtts"))(table, name)
    parts = urlsplit(text)
    if "@" in parts.netloc or parts.path.strip("/") or parts.query or parts.fragment:
        table.fail(name, "must hold only a host and a port; a login goes in username and password_file")
    if parts.scheme == "mqtt" and "ca_file" in table:
        table.fail(name, "must start with mqtts:// for ca_file to be used")
    return text


def _read_level(table: Table, name: str) -> str:
    text = table.text(name)
    return (
        text if re.fullmatch(r"[\w-]{1,40}", text, re.ASCII) else table.fail(name, "must be 1 to 40 of a-z A-Z 0-9 _ -")
    )


@dataclass(frozen=True, kw_only=True)
class Settings(RouteSettings):
    """Home Assistant, through an MQTT broker."""

    url: str = key(_read_url, "The broker: `mqtt://HOST:1883`, or `mqtts://HOST:8883` for TLS")
    username: str | None = key(Table.text, "The hub's login at the broker", None)
    password_file: Path | None = secret("A file that holds its password", None)
    ca_file: Path | None = key(Table.path, "The certificates to trust, in PEM; the system's by default", None)
    hub_id: str = key(_read_level, "Names the topics and the device. Each hub on a broker needs its own", "hub")
    discovery_prefix: str = key(_read_level, "As set in Home Assistant", "homeassistant")
    show_glucose: bool = wording.show_glucose_key()

    @classmethod
    def offers(cls) -> list[Offer]:
        return [
            Offer(
                label="Home Assistant, through an MQTT broker",
                rank=50,
                phones=ANY_PHONE,
                preface="Home Assistant needs the hub's blueprint to ring a phone; see home-assistant.md.",
                questions={
                    "url": Question("The broker's address", "mqtt://homeassistant.local:1883"),
                    "username": Question("The hub's login there", is_optional=True),
                    "password_file": Question("Its password", is_optional=True),
                },
            )
        ]

    @property
    def uses_tls(self) -> bool:
        """aiomqtt imports `ssl` even for a plain connection."""
        return True

    def build(self, hub: HubAccess) -> Notifier:
        self.verify()
        return Bridge(self, hub.view)

    def verify(self) -> None:
        super().verify()
        if self.password_file and not self.username:
            raise InputError("password_file needs a username")
        if not find_spec("aiomqtt"):
            raise InputError("aiomqtt is missing; install glucose-edge[mqtt]")
        self.tls_context()

    async def check(self) -> list[Finding]:
        findings = await super().check()
        try:
            self.verify()
        except InputError as error:
            failure = Finding(Grade.FAIL, "mqtt", str(error))
            return findings if any(each.text == failure.text for each in findings) else [*findings, failure]
        parts = urlsplit(self.url)
        if parts.scheme == "mqtt" and parts.hostname not in ("localhost", "127.0.0.1", "::1"):
            findings.append(Finding(Grade.WARN, "mqtt", "without mqtts://, the network can read and answer alerts"))
        return findings

    def tls_context(self) -> "SSLContext | None":
        import ssl

        try:
            return ssl.create_default_context(cafile=self.ca_file) if urlsplit(self.url).scheme == "mqtts" else None
        except OSError as error:
            cause = "holds no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"ca_file: {self.ca_file}: {cause}") from None

    def topic(self, leaf: str) -> str:
        return f"glucose-edge/{self.hub_id}/{leaf}"


def discovery(settings: Settings, units: Units) -> Json:
    def sensor(field: str, name: str, unit: str) -> Json:
        return {
            "platform": "sensor",
            "name": name,
            "state_topic": settings.topic("values"),
            "value_template": f"{{{{ value_json.{field} }}}}",
            "unit_of_measurement": unit,
            "expire_after": EXPIRES_S,
        }

    as_glucose = {"device_class": "blood_glucose_concentration"}
    parts = {
        "glucose": sensor("glucose", "Glucose", units) | as_glucose | {"state_class": "measurement"},
        "forecast": sensor("forecast", f"Forecast {FORECAST_MINUTES} min", units) | as_glucose,
        "risk": sensor("risk", "Risk of a low", "%"),
        "alarm": {
            "platform": "binary_sensor",
            "name": "Alarm",
            "state_topic": settings.topic("alarm"),
            "value_template": "{{ value_json.alarm }}",
            "json_attributes_topic": settings.topic("alarm"),
            "expire_after": EXPIRES_S,
        },
        "answer": {
            "platform": "button",
            "name": "Answer",
            "command_topic": settings.topic("answer"),
            "command_template": _PRESS,
        },
    }
    device = f"glucose-edge-{settings.hub_id}"
    components = {name: part | {"unique_id": f"{device}-{name}"} for name, part in parts.items()}
    if not settings.show_glucose:
        # A bare platform removes an entity that an earlier configuration made.
        components |= {name: {"platform": "sensor"} for name in ("glucose", "forecast")}
    return {
        "device": {"identifiers": [device], "name": f"Glucose edge {settings.hub_id}"},
        "origin": {"name": "glucose-edge"},
        "availability_topic": settings.topic("status"),
        "qos": 1,
        "components": components,
    }


@dataclass(slots=True)
class _FarEnd:
    """What is known of Home Assistant, across connections."""

    #: The receipt that an alert lacks, until there is a sign of life. It still counts when the alert is over.
    overdue_receipt: str = ""


class Bridge:
    def __init__(self, settings: Settings, view: View) -> None:
        self._settings, self._view, self._far_end = settings, view, _FarEnd()

    async def run(self, outlet: Outlet) -> None:
        import aiomqtt

        try:
            async with self._client() as client:
                try:
                    await _Session(self._settings, self._view, outlet, client, self._far_end).run()
                finally:
                    # A clean disconnection sends no will.
                    with suppress(aiomqtt.MqttError):
                        await client.publish(self._settings.topic("status"), "offline", 1, True, timeout=GOODBYE_S)
        except* aiomqtt.MqttError as failure:
            error = failure.exceptions[0]
            assert isinstance(error, aiomqtt.MqttError)
            raise _explain(error) from None

    def _client(self) -> "Client":
        import aiomqtt

        settings, parts = self._settings, urlsplit(self._settings.url)
        try:
            password = read_secret(settings.password_file, "password_file") if settings.password_file else None
            tls = settings.tls_context()
        except InputError as error:
            raise LinkError(str(error), needs_user=True) from None
        return aiomqtt.Client(
            parts.hostname or "",
            parts.port or (8883 if tls else 1883),
            username=settings.username,
            password=password,
            # Always the same, so that the broker ends a dead connection before it takes the new one.
            identifier=f"glucose-edge-{settings.hub_id}",
            clean_session=True,
            will=aiomqtt.Will(settings.topic("status"), "offline", qos=1, retain=True),
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            tls_context=tls,
            max_queued_incoming_messages=MAX_WAITING_MESSAGES,
        )


def _explain(error: "MqttError") -> LinkError:
    """In our own words, as the library's may hold an address."""
    from ssl import SSLCertVerificationError, SSLError

    cause = error.__context__
    if getattr(getattr(error, "rc", None), "value", None) in _BAD_LOGIN:
        return LinkError("the broker refused the username or password", needs_user=True)
    if isinstance(cause, SSLCertVerificationError):
        return LinkError("the broker's certificate is untrusted, out of date or for another name", needs_user=True)
    if isinstance(cause, SSLError):
        return LinkError("TLS with the broker failed")
    if isinstance(cause, OSError) and cause.strerror:
        return LinkError(f"the broker cannot be reached: {cause.strerror}")
    return LinkError("the broker hung up or does not answer")


class _Session:
    """One connection to the broker."""

    def __init__(self, settings: Settings, view: View, outlet: Outlet, client: "Client", far_end: _FarEnd) -> None:
        self._settings, self._view, self._outlet, self._client = settings, view, outlet, client
        self._far_end = far_end
        self._assistant_topic = f"{settings.discovery_prefix}/status"
        self._is_assistant_up = True
        #: By topic: what was last sent, and when.
        self._sent: dict[str, tuple[str, float]] = {}
        #: The id of the call that the alarm shows, and since when.
        self._shown, self._shown_at = "", 0.0

    async def run(self) -> None:
        topics = (self._settings.topic("answer"), self._settings.topic("receipt"), self._assistant_topic)
        granted = await self._client.subscribe([(topic, 1) for topic in topics])
        if any(getattr(each, "is_failure", False) for each in granted):
            raise LinkError("the broker does not let the hub subscribe to its topics", needs_user=True)
        self._outlet.reaches(not self._far_end.overdue_receipt)
        self._outlet.report(True)
        parts = [asyncio.create_task(self._listen()), asyncio.create_task(self._keep_in_step())]
        try:
            done, _ = await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for part in parts:
                part.cancel()
            await asyncio.gather(*parts, return_exceptions=True)

    async def _listen(self) -> None:
        async for message in self._client.messages:
            # A retained message is from before this connection.
            if not message.retain:
                self._hear(message.topic.value, message.payload)

    def _hear(self, topic: str, payload: bytes) -> None:
        if topic == self._assistant_topic:
            self._is_assistant_up = payload != b"offline"
            if self._is_assistant_up:
                self._far_end.overdue_receipt = ""
            self._sent.clear()
        overdue = self._far_end.overdue_receipt.encode()
        if topic == self._settings.topic("receipt") and hmac.compare_digest(payload, overdue):
            self._far_end.overdue_receipt = ""
        for call in self._outlet.calls:
            if topic == self._settings.topic("answer") and hmac.compare_digest(payload, _answer(call).encode()):
                self._far_end.overdue_receipt = ""
                self._outlet.answer(call.token)
            if topic == self._settings.topic("receipt") and hmac.compare_digest(payload, _receipt(call).encode()):
                self._is_assistant_up, self._far_end.overdue_receipt = True, ""
                self._outlet.delivered(call)
        self._judge_reach()

    async def _keep_in_step(self) -> None:
        settings, task = self._settings, asyncio.current_task()
        config = json.dumps(discovery(settings, self._view.settings.alerts.units))
        config_topic = f"{settings.discovery_prefix}/device/glucose-edge-{settings.hub_id}/config"
        # aiomqtt waits with asyncio.wait_for, which in Python 3.11 can swallow a cancellation.
        while task and not task.cancelling():
            if config_topic not in self._sent:
                await self._send(config_topic, config, retain=True)
            is_judging = self._view.judged_s_ago() < STUCK_S
            if is_judging:
                await self._send(settings.topic("alarm"), json.dumps(self._alarm()))
                await self._send(settings.topic("values"), json.dumps(self._values()))
            # Last, so that what Home Assistant held from before is never shown as current.
            await self._send(settings.topic("status"), "online" if is_judging else "offline", retain=True)
            self._judge_reach()
            with suppress(TimeoutError):
                async with asyncio.timeout(LOOK_EVERY_S):
                    await self._outlet.changed()

    async def _send(self, topic: str, payload: str, *, retain: bool = False) -> None:
        last, sent_at = self._sent.get(topic, (None, 0.0))
        if payload != last or time.monotonic() - sent_at >= HEARTBEAT_S:
            self._sent[topic] = payload, time.monotonic()
            await self._client.publish(topic, payload, qos=1, retain=retain)

    def _worst(self) -> Call | None:
        return min(self._outlet.calls, key=lambda call: not call.alert.sounds, default=None)

    def _judge_reach(self) -> None:
        """A broker takes a message whether or not anyone listens, so only a receipt shows that it went further."""
        outlet, worst = self._outlet, self._worst()
        if worst and worst.id != self._shown:
            self._shown, self._shown_at = worst.id, time.monotonic()
        is_awaited = worst is not None and worst.alert.sounds and not outlet.is_delivered(worst)
        if not is_awaited:
            # A notice needs no receipt, and a lesser alert waits behind the one that is ringing.
            for call in outlet.calls:
                outlet.delivered(call)
        elif worst and time.monotonic() - self._shown_at >= RECEIPT_S:
            self._far_end.overdue_receipt = _receipt(worst)
        outlet.reaches(self._is_assistant_up and not self._far_end.overdue_receipt)

    def _alarm(self) -> Json:
        if (call := self._worst()) is None:
            return {"alarm": "OFF"}
        return {
            "alarm": "ON" if call.alert.sounds else "OFF",
            "kind": call.alert.kind.value,
            "title": wording.title(call.alert),
            "message": wording.text(call.alert, self._settings.show_glucose),
            "answer": _answer(call),
            "answer_topic": self._settings.topic("answer"),
            "receipt": _receipt(call),
            "receipt_topic": self._settings.topic("receipt"),
        }

    def _values(self) -> Json:
        present, units = self._view.present(), self._view.settings.alerts.units
        reading, forecast = (present.reading, present.forecast) if present.is_current else (None, None)
        if forecast and forecast.model == "held":
            forecast = None  # a flat line, whose risk of 0 means nothing
        values: Json = {"risk": round(100 * forecast.p_low_30) if forecast else None}
        if self._settings.show_glucose:
            values["glucose"] = json.loads(units.number(reading.value)) if reading else None
            values["forecast"] = json.loads(units.number(forecast.at(FORECAST_MINUTES)[0])) if forecast else None
        return values


def _answer(call: Call) -> str:
    return PREFIX + call.token


def _receipt(call: Call) -> str:
    return PREFIX + call.id
