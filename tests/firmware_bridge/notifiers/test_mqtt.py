"""A whole daemon and a real mosquitto. The test plays Home Assistant; tests/home_assistant has the real one."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import aiomqtt
import pytest

from edge.contracts.errors import InputError
from edge.daemon.config import load_config
from firmware_bridge.notifiers import mqtt
from tests.daemon.process import write_config
from tests.daemon.rig import until
from tests.emulators.mosquitto import PASSWORD, Mosquitto, make_certificate

BASE = "glucose-edge/hub/"
CONFIG = "homeassistant/device/glucose-edge-hub/config"
CARER = '[[notify]]\ntype = "program"\nprogram = ["sleep", "60"]\nafter_seconds = 900\n'


class Peer:
    def __init__(self, client):
        self.client, self.heard = client, []

    async def listen(self):
        async for message in self.client.messages:
            self.heard.append(
                (message.topic.value.removeprefix(BASE), message.payload.decode("latin-1"), message.retain)
            )

    def all(self, topic):
        return [json.loads(text) if text.startswith("{") else text for at, text, _ in self.heard if at == topic]

    async def sees(self, topic, text=None, **fields):
        def matches():
            last = self.all(topic)[-1:]
            return last and (last[0] == text if text else fields.items() <= last[0].items())

        await until(matches)
        return self.all(topic)[-1]

    async def say(self, leaf, payload, retain=False):
        await self.client.publish(BASE + leaf, payload, qos=1, retain=retain)

    async def is_heard(self):
        """Returns once the hub has handled everything said so far."""
        count = len(self.all(CONFIG))
        await self.client.publish("homeassistant/status", "online", qos=1)
        await until(lambda: len(self.all(CONFIG)) > count)


@asynccontextmanager
async def watch(broker):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        peer = Peer(client)
        await client.subscribe("#", qos=1)
        listening = asyncio.create_task(peer.listen())
        try:
            yield peer
        finally:
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "LOOK_EVERY_S", 0.05)
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
async def peer(broker):
    async with watch(broker) as peer:
        yield peer


def route(rig):
    return rig.daemon.routes[0]


async def go_low(rig, peer, settings):
    await rig.start(settings)
    await peer.sees("status", "online")
    await rig.read(62)
    return await peer.sees("alarm", alarm="ON", kind="low")


@pytest.mark.parametrize(("units", "shown"), [("mg/dL", 126), ("mmol/L", 7.0)])
async def test_values_are_shown_only_while_they_are_current(rig, broker, peer, units, shown):
    await rig.start(f'[alerts]\nunits = "{units}"\n' + broker.route())
    await rig.read(126, 126, 126)
    values = await peer.sees("values", glucose=shown)
    assert values["forecast"] == pytest.approx(shown, rel=0.15) and 0 <= values["risk"] < 10
    assert (await peer.sees(CONFIG))["components"]["glucose"]["unit_of_measurement"] == units
    rig.wait(21)
    await peer.sees("values", glucose=None, forecast=None, risk=None)


async def test_no_state_is_retained_and_a_clean_exit_says_offline(rig, broker, peer):
    await go_low(rig, peer, broker.route())
    await rig.stop()
    async with watch(broker) as late:
        await late.say("end", "end")
        await late.sees("end", "end")
        assert {topic for topic, _, retained in late.heard if retained} == {"status", CONFIG}
        assert late.all("status") == ["offline"]


async def test_a_killed_daemon_leaves_its_will(process, broker, peer):
    write_config(process.folder, process.port, broker.route())
    await asyncio.to_thread(process.start)
    await peer.sees("status", "online")
    process.kill()
    await peer.sees("status", "offline")


async def test_a_hub_that_stops_judging_looks_dead(rig, broker, peer, monkeypatch):
    await rig.start(broker.route())
    await peer.sees("status", "online")
    with monkeypatch.context() as stuck:
        stuck.setattr(rig.daemon.upkeep, "tick", lambda: None)
        rig.wait(1)
        await peer.sees("status", "offline")
        peer.heard.clear()
        await peer.is_heard()
        await peer.sees("status", "offline")
        assert peer.all("alarm") == peer.all("values") == []
    rig.wait(0)
    await peer.sees("status", "online")


async def test_an_answer_answers_its_own_alert_and_nothing_else(rig, broker, peer):
    low = await go_low(rig, peer, broker.route())
    token = low["answer"]
    for wrong in ("PRESS", "", token[:-1], token + " ", b"\xff\x00", "x" * 200_000, low["receipt"], '{"snooze":60}'):
        await peer.say("answer", wrong)
    await peer.say("receipt", token)
    await peer.is_heard()
    (call,) = route(rig).calls
    assert not route(rig).is_delivered(call)
    await peer.say("answer", token)
    await peer.sees("alarm", alarm="OFF")
    assert route(rig).ending(call.token) == "Answered on mqtt" and "low" in rig.active()
    await rig.read(48)
    await peer.sees("alarm", alarm="ON", kind="urgent_low")
    await peer.say("answer", token)
    await peer.is_heard()
    assert [call.alert.kind for call in route(rig).calls] == ["urgent_low"]


async def test_a_retained_answer_is_dropped(rig, broker, peer):
    low = await go_low(rig, peer, broker.route())
    await rig.stop()
    await peer.sees("status", "offline")
    await peer.say("answer", low["answer"], retain=True)
    await rig.start(broker.route())
    await peer.sees("status", "online")
    await peer.is_heard()
    assert [mqtt.PREFIX + call.token for call in route(rig).calls] == [low["answer"]]


async def test_a_receipt_holds_the_next_route_back(rig, broker, peer):
    low = await go_low(rig, peer, broker.route() + CARER)
    await peer.say("receipt", low["receipt"])
    await peer.is_heard()
    rig.wait(1)
    assert rig.daemon.routes[1].calls == [] and rig.hub.faults.messages == []


async def test_a_broker_with_nobody_listening_passes_the_alert_on(rig, broker, peer, monkeypatch):
    monkeypatch.setattr(mqtt, "RECEIPT_S", 0.1)
    await go_low(rig, peer, broker.route() + CARER)
    await until(lambda: rig.daemon.routes[1].calls and "nobody is connected" in str(rig.hub.faults.messages))


async def test_a_missing_receipt_is_one_fault_which_lasts_until_a_receipt_comes(rig, broker, peer, monkeypatch):
    monkeypatch.setattr(mqtt, "RECEIPT_S", 0.1)
    await rig.start(broker.route())
    await peer.sees("status", "online")
    await rig.read(300)
    fault = await peer.sees("alarm", kind="hub_fault")
    await asyncio.sleep(0.5)
    assert len(rig.sounded("hub_fault")) == 1 and not route(rig).describe()["can_wake"]
    monkeypatch.setattr(mqtt, "RECEIPT_S", 60)
    await peer.say("receipt", fault["receipt"])
    await until(lambda: rig.active() == {"high"})


async def test_a_receipt_that_comes_after_the_answer_still_shows_that_the_route_works(rig, broker, peer, monkeypatch):
    monkeypatch.setattr(mqtt, "RECEIPT_S", 0.1)
    low = await go_low(rig, peer, broker.route('alerts = ["low"]'))
    await until(lambda: rig.hub.faults.messages)
    rig.actions.answer(None, "the page")
    await peer.say("receipt", low["receipt"])
    await until(lambda: route(rig).describe()["can_wake"] and not rig.hub.faults.messages)


async def test_it_knows_when_home_assistant_is_down(rig, broker, peer):
    await rig.start(broker.route())
    await peer.sees("status", "online")
    assert route(rig).describe()["can_wake"]
    await peer.client.publish("homeassistant/status", "offline")
    await until(lambda: not route(rig).describe()["can_wake"])
    await peer.client.publish("homeassistant/status", "online")
    await until(lambda: route(rig).describe()["can_wake"])


async def test_glucose_can_be_left_out(rig, broker, peer):
    low = await go_low(rig, peer, broker.route("show_glucose = false"))
    assert not re.search(r"\d", low["title"] + low["message"])
    assert {key for values in peer.all("values") for key in values} == {"risk"}
    assert (await peer.sees(CONFIG))["components"]["glucose"] == {"platform": "sensor"}


async def test_an_alert_outlasts_the_broker(rig, broker):
    await rig.start(broker.route())
    await until(lambda: route(rig).connected)
    broker.__exit__()
    await until(lambda: not route(rig).connected)
    await rig.read(62, 60)
    await until(lambda: "could not pass on an alert" in str(rig.hub.faults.messages))
    broker.__enter__()
    async with watch(broker) as peer:
        await peer.sees("status", "online")
        await peer.is_heard()
        await peer.sees("alarm", alarm="ON", kind="low")


def tls_route(broker, password=PASSWORD, trust='ca_file = "broker.pem"'):
    (broker.folder / "password.txt").write_text(password)
    login = 'username = "hub"\npassword_file = "password.txt"'
    return f'[[notify]]\ntype = "mqtt"\nurl = "mqtts://127.0.0.1:{broker.tls_port}"\n{login}\n{trust}\n'


async def test_a_refused_password_is_told_and_a_mended_one_works_over_tls(rig, broker, peer, caplog):
    caplog.set_level("DEBUG")
    await rig.start(tls_route(broker, "not the password"))
    await until(lambda: "refused the username or password" in str(rig.hub.faults.messages))
    tls_route(broker)
    await rig.read(62, 60)
    low = await peer.sees("alarm", alarm="ON", kind="low")
    await peer.say("answer", low["answer"])
    await until(lambda: "low" not in [call.alert.kind for call in route(rig).calls])
    for secret in (PASSWORD, "not the password", low["answer"].removeprefix(mqtt.PREFIX)):
        assert secret not in caplog.text


@pytest.mark.parametrize(
    ("address", "trust"),
    [("127.0.0.1", ""), ("127.0.0.1", 'ca_file = "other.pem"'), ("127.0.0.2", 'ca_file = "broker.pem"')],
)
async def test_a_wrong_certificate_is_refused(rig, address, trust):
    make_certificate(rig.folder, "other")
    with Mosquitto(rig.folder, address) as broker:
        await rig.start(tls_route(broker, trust=trust))
        await until(route(rig).tried.is_set)
        assert not route(rig).connected and "certificate is untrusted" in route(rig).detail


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('url = "http://127.0.0.1"', "must look like"),
        ('url = "mqtt://hub:hidden@127.0.0.1"', "a login goes in"),
        ('url = "mqtt://127.0.0.1"\npassword = "hidden"', "file of its own"),
        ('url = "mqtt://127.0.0.1"\npassword_file = "secret.txt"', "needs a username"),
        ('url = "mqtt://127.0.0.1"\nca_file = "ca.pem"', "must start with mqtts"),
        ('url = "mqtts://127.0.0.1"\nca_file = "ca.pem"', "No such file"),
        ('url = "mqtts://127.0.0.1"\nca_file = "secret.txt"', "holds no certificate"),
        ('url = "mqtt://127.0.0.1"\nhub_id = "a/#"', "hub_id: must be"),
    ],
)
def test_bad_settings_are_named(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        for plugin in load_config(write_config(tmp_path, 1, f'[[notify]]\ntype = "mqtt"\n{keys}')).plugins:
            plugin.verify()
    assert "hidden" not in str(refusal.value)
