"""Against a real ntfy server."""

import asyncio
import re

import pytest

from edge.contracts.alerts import Alert, AlertKind, AlertState
from edge.contracts.errors import InputError
from edge.daemon.config import load_config
from firmware_bridge import wording
from firmware_bridge.notifiers import ntfy as ntfy_route
from firmware_bridge.push import client, ntfy_topic
from tests.daemon.process import write_config
from tests.firmware_bridge.push.support import a_while, all_told, answers, delivered, eventually, hear, route

TOPIC = "bedside-Zq81"
TOKEN = "tk_" + "a1" * 14 + "b"
# The hash of a password that no test uses.
ACCESS_CONTROL = {
    "auth_file": "users.db",
    "auth_default_access": "deny-all",
    "auth_users": ["hub:$2a$10$" + "a" * 53 + ":user"],
    "auth_tokens": [f"hub:{TOKEN}"],
}


@pytest.fixture
def start(rig, ntfy):
    async def start(extra=""):
        await rig.start(f'[[notify]]\ntype = "ntfy"\nurl = "{ntfy.url}/{TOPIC}"\n{extra}')
        await rig.daemon.routes[0].tried.wait()

    return start


def told(ntfy):
    return [(each["event"], each.get("priority"), each.get("message")) for each in ntfy.events(TOPIC)]


async def test_a_low_wakes_and_the_button_answers_clears_and_says_who(rig, ntfy, start, caplog):
    ntfy.start()
    await start()
    await rig.read(50)
    (message,) = await eventually(lambda: ntfy.messages(TOPIC))
    assert (message["title"], message["priority"]) == ("Urgent low", 5) and "50 mg/dL" in message["message"]
    ntfy.press(message)
    await eventually(lambda: len(told(ntfy)) == 3)
    assert told(ntfy)[1:] == [("message_clear", None, None), ("message", 2, "Answered on ntfy")]
    assert {each["sequence_id"] for each in ntfy.events(TOPIC)} == {message["sequence_id"]}
    assert TOPIC not in all_told(rig, caplog) and message["actions"][0]["body"] not in all_told(rig, caplog)


async def test_a_notice_is_quiet_and_text_stays_text(rig, ntfy, start):
    ntfy.start()
    await start()
    hear(rig, "high", message="Priority: 5\r\n" + "é" * 3000, urgency="notice")
    (message,) = await eventually(lambda: ntfy.messages(TOPIC))
    assert message["priority"] == 2 and message["message"].startswith("Priority: 5\r\né")
    assert "actions" not in message and "attachment" not in message


async def test_a_repeat_is_a_new_notification_and_clears_the_last(rig, ntfy, start):
    ntfy.start()
    await start()
    hear(rig, "low")
    await delivered(rig)
    hear(rig, "low", "repeated")
    await eventually(lambda: len(told(ntfy)) == 3)
    first, second, cleared = ntfy.events(TOPIC)
    assert first["sequence_id"] == cleared["sequence_id"] != second["sequence_id"] and second["priority"] == 5


async def test_junk_a_flood_and_an_old_button_answer_nothing(rig, ntfy, start):
    ntfy.start()
    await start()
    hear(rig, "low")
    (old,) = await eventually(lambda: ntfy.messages(TOPIC))
    ntfy.press(old)
    await eventually(lambda: len(told(ntfy)) == 3)
    hear(rig, "low", "repeated")
    hear(rig, "no_data")
    await eventually(lambda: len(told(ntfy)) == 5)
    low, no_data = ntfy.messages(TOPIC)[-2:]
    url, token = low["actions"][0]["url"], low["actions"][0]["body"]
    junk = [token[:-1], f"{token} snooze", "ack", '{"message": 1}', "[" * 4000, "\N{BELL}" * 1000]
    await asyncio.to_thread(lambda: [ntfy.request("POST", url, body) for body in junk * 15])
    ntfy.press(old)
    ntfy.press(no_data)
    await eventually(lambda: answers(rig))
    assert [call["kind"] for call in route(rig)["calls"]] == ["low"]
    assert rig.status()["faults"] == [] and rig.stored() == []


async def test_a_restart_sends_nothing_again_and_finds_the_answer_given_meanwhile(rig, ntfy, start):
    ntfy.start()
    await start("show_glucose = false")
    await rig.read(50)
    await delivered(rig)
    await rig.stop(snapshot=False)
    ntfy.press(ntfy.messages(TOPIC)[0])
    await start("show_glucose = false")
    await eventually(lambda: len(told(ntfy)) == 3)
    assert [each["message"] for each in ntfy.messages(TOPIC)] == ["Glucose is very low.", "Answered on ntfy"]


async def test_a_low_during_an_outage_is_told_and_sent_when_the_server_is_back(rig, ntfy, start, caplog):
    await start()
    await rig.read(50)
    await eventually(lambda: "cannot reach the service" in str(rig.status()["faults"]))
    await asyncio.to_thread(ntfy.start)
    await eventually(lambda: not rig.status()["faults"])
    (message,) = ntfy.messages(TOPIC)
    ntfy.press(message)
    assert await eventually(lambda: answers(rig)) == ["ntfy"] and TOPIC not in all_told(rig, caplog)


async def test_the_button_works_at_once_after_an_outage(rig, ntfy, start, monkeypatch):
    monkeypatch.setattr(client, "pause_s", lambda failures: 3600)
    await start()
    await asyncio.to_thread(ntfy.start)
    hear(rig, "low")
    ntfy.press((await eventually(lambda: ntfy.messages(TOPIC)))[0])
    assert await eventually(lambda: answers(rig)) == ["ntfy"]


async def test_a_closed_server_takes_the_token_which_the_button_does_not_carry(rig, ntfy, caplog):
    ntfy.start(**ACCESS_CONTROL, auth_access=[f"hub:{TOPIC}*:rw", f"everyone:{TOPIC}-answer:write-only"])
    ntfy.token = TOKEN
    (rig.folder / "token").write_text(TOKEN)
    (rig.folder / "topic").write_text(TOPIC)
    await rig.start(f'[[notify]]\ntype = "ntfy"\nurl = "{ntfy.url}"\ntopic_file = "topic"\ntoken_file = "token"')
    assert (await rig.daemon.routes[0].settings.check())[-1].grade == "ok"
    hear(rig, "low")
    (message,) = await eventually(lambda: ntfy.messages(TOPIC))
    ntfy.press(message)
    assert await eventually(lambda: answers(rig)) == ["ntfy"]
    assert TOKEN not in str(message) + all_told(rig, caplog)


async def test_it_still_rings_if_answers_may_not_be_read(rig, ntfy, start):
    ntfy.start(**ACCESS_CONTROL, auth_access=[f"everyone:{TOPIC}:rw"])
    await start()
    hear(rig, "low")
    await delivered(rig)
    assert route(rig)["can_wake"] and "button cannot work" in route(rig)["detail"]
    assert "button cannot work" in (await rig.daemon.routes[0].settings.check())[-1].text


@pytest.mark.parametrize(
    ("options", "cause"), [(ACCESS_CONTROL, "check token_file"), ({"visitor_message_daily_limit": 1}, "are used up")]
)
async def test_a_refusal_is_told_and_not_sent_again(rig, ntfy, start, monkeypatch, caplog, options, cause):
    ntfy.start(**options)
    await start()
    methods, request = [], ntfy_topic.Topic.request
    monkeypatch.setattr(ntfy_topic.Topic, "request", lambda *words: methods.append(words[1]) or request(*words))
    hear(rig, "low")
    hear(rig, "no_data")
    await eventually(lambda: len(methods) == 2 and cause in str(rig.status()["faults"]))
    await a_while()
    assert methods == ["POST", "POST"] and not route(rig)["can_wake"] and TOPIC not in all_told(rig, caplog)


async def test_a_burst_limit_is_waited_out(rig, ntfy, start):
    ntfy.start(visitor_request_limit_burst=1, visitor_request_limit_replenish="1s", visitor_message_daily_limit=99)
    await start()
    hear(rig, "low")
    hear(rig, "no_data")
    await delivered(rig)


async def test_the_public_servers_daily_messages_are_kept_for_waking(rig, ntfy, start, monkeypatch):
    monkeypatch.setattr(ntfy_topic, "PUBLIC_HOST", "127.0.0.1")
    monkeypatch.setattr(ntfy_route, "QUIET_ONES_UNTIL", 1)
    ntfy.start()
    await start()
    hear(rig, "high", urgency="notice")
    await delivered(rig)
    await rig.stop()
    await start()
    hear(rig, "low_soon", urgency="notice")
    await a_while()
    hear(rig, "low")
    await delivered(rig)
    assert [priority for _, priority, _ in told(ntfy)] == [2, 5]
    rig.system.true_time += 86_400
    hear(rig, "high", urgency="notice")
    await eventually(lambda: [each["priority"] for each in ntfy.messages(TOPIC)] == [2, 5, 2])


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('type = "ntfy"\nurl = "http://127.0.0.1:1"', "must end in a topic"),
        ('type = "ntfy"\nurl = "http://127.0.0.1:1/hidden topic"', "must end in a topic"),
        ('type = "ntfy"\nurl = "http://me:hidden@127.0.0.1:1/a"', "token_file"),
        ('type = "ntfy"\nurl = "http://127.0.0.1:1/a?auth=hidden"', "token_file"),
        ('type = "ntfy"\nurl = "http://127.0.0.1:1/a"\ntoken = "hidden"', "a file of its own"),
        ('type = "healthchecks"\nurl = "http://127.0.0.1:1/hidden"', "a file of its own"),
        ('type = "ntfy_watch"\nurl = "http://127.0.0.1:1/a"\nhours = "22-7"', "does not apply to a watch"),
        ('type = "ntfy_watch"\nurl = "http://127.0.0.1:1/a"\nevery_seconds = 60', "daily limit"),
    ],
)
def test_a_slip_is_named_without_quoting_a_secret(tmp_path, monkeypatch, lines, cause):
    monkeypatch.setattr(ntfy_topic, "PUBLIC_HOST", "127.0.0.1")
    with pytest.raises(InputError, match=cause) as error:
        load_config(write_config(tmp_path, 1, f"[[notify]]\n{lines}"))
    assert "hidden" not in str(error.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("kind", sorted(set(AlertKind) - {AlertKind.HUB_FAULT, AlertKind.TEST}))
def test_a_value_can_be_left_out_of_every_alert_about_glucose(kind):
    alert = Alert(0, kind, AlertState.RAISED, "The last was 3.1 mmol/L.", 56)
    assert wording.text(alert, True) == alert.message
    assert not re.search(r"\d", wording.title(alert) + wording.text(alert, False))
