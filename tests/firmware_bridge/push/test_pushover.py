import asyncio

import pytest

from edge.contracts.alerts import AlertKind
from edge.contracts.errors import InputError
from edge.daemon.config import load_config
from firmware_bridge.notifiers import pushover as pushover_route
from firmware_bridge.push import client, courier
from tests.daemon.process import write_config
from tests.emulators.push.pushover import TOKEN, USER, FakePushover
from tests.firmware_bridge.push.conftest import SCALE
from tests.firmware_bridge.push.support import a_while, all_told, answers, delivered, eventually, hear, route


@pytest.fixture
def start(rig, pushover):
    async def start(extra=""):
        await rig.start(pushover.table(rig.folder, extra))
        await rig.daemon.routes[0].tried.wait()

    return start


def titles(pushes):
    return [push.fields["title"] for push in pushes]


async def test_a_low_is_an_emergency_and_its_receipt_answers_it(rig, pushover, start, caplog):
    await start()
    await rig.read(50)
    (push,) = await eventually(pushover.ringing)
    assert push.fields["title"] == "Urgent low" and "50 mg/dL" in push.fields["message"]
    await eventually(lambda: pushover.requests.count("receipt") >= 2)
    assert answers(rig) == []
    push.answered_on = "iphone"
    assert await eventually(lambda: answers(rig)) == ["pushover by iphone"]
    assert not any(secret in all_told(rig, caplog) for secret in (TOKEN, USER, push.receipt))


async def test_an_answer_elsewhere_cancels_it_and_is_told_quietly(rig, pushover, start):
    await start("show_glucose = false")
    await rig.read(50)
    await delivered(rig)
    rig.actions.answer(None, "bedside")
    await eventually(lambda: len(pushover.pushes) == 2)
    told = [(push.fields["message"], push.fields["priority"]) for push in pushover.pushes]
    assert told == [("Glucose is very low.", "2"), ("Answered on bedside", "-1")] and not pushover.ringing()


async def test_a_notice_is_quiet_and_a_long_text_is_cut(rig, pushover, start):
    await start()
    hear(rig, "high", message="é" * 3000, urgency="notice")
    await delivered(rig)
    assert [(push.fields["priority"], push.fields["message"]) for push in pushover.pushes] == [("-1", "é" * 1024)]


async def test_a_worse_alert_takes_over_only_once_it_has_been_sent(rig, pushover, start):
    await start('alerts = ["low"]')
    hear(rig, "low")
    await delivered(rig)
    pushover.stalls["message"] = stall = asyncio.Event()
    hear(rig, "urgent_low")
    await a_while()
    assert titles(pushover.ringing()) == ["Low"]
    stall.set()
    await eventually(lambda: titles(pushover.ringing()) == ["Urgent low"])
    await a_while()
    assert titles(pushover.pushes) == ["Low", "Urgent low"]


async def test_it_rings_anew_when_the_repeats_run_out(rig, pushover, start):
    await start()
    hear(rig, "no_data")
    (first,) = await eventually(pushover.ringing)
    first.has_run_out = True
    (second,) = await eventually(pushover.ringing)
    second.answered_on = "ipad"
    assert await eventually(lambda: answers(rig)) == ["pushover by ipad"]


async def test_it_rings_anew_even_if_the_receipt_is_refused(rig, pushover, start, monkeypatch):
    await start()
    pushover.failures["receipt"] = [404]
    hear(rig, "no_data")
    await eventually(lambda: "receipt" in pushover.requests)
    await a_while()
    assert len(pushover.pushes) == 1
    monkeypatch.setattr(pushover_route, "EXPIRE_S", 0)
    pushover.stalls["message"] = asyncio.Event()
    await eventually(lambda: pushover.requests.count("message") == 2)


async def test_a_receipt_survives_a_restart_and_nothing_is_sent_again(rig, pushover, start):
    await start()
    await rig.read(50)
    await delivered(rig)
    await rig.stop(snapshot=False)
    pushover.pushes[0].answered_on = "iphone"
    await start()
    assert await eventually(lambda: answers(rig)) == ["pushover by iphone"]
    assert [push.fields["priority"] for push in pushover.pushes].count("2") == 1


@pytest.mark.parametrize("is_found_late", [False, True])
async def test_an_unanswered_fault_rings_on_after_a_restart(rig, pushover, start, monkeypatch, is_found_late):
    monkeypatch.setattr(courier, "FINDS_FAULTS_S", 0 if is_found_late else 60)
    await start()
    rig.hub.faults.report("part", "A part is broken")
    await delivered(rig)
    await rig.stop()
    await start()
    await (eventually(lambda: not pushover.ringing()) if is_found_late else a_while())
    await a_while()
    rig.hub.faults.report("part", "A part is broken")
    (push,) = await eventually(pushover.ringing)
    assert len(pushover.pushes) == (3 if is_found_late else 1)
    push.answered_on = "iphone"
    assert await eventually(lambda: answers(rig)) == ["pushover by iphone"]


async def test_a_cancel_that_a_restart_cut_short_is_made_afterwards(rig, pushover, start):
    await start()
    await rig.read(50)
    await delivered(rig)
    pushover.stalls["cancel"] = asyncio.Event()
    rig.actions.answer(None, "bedside")
    await eventually(lambda: "cancel" in pushover.requests)
    await rig.stop()
    del pushover.stalls["cancel"]
    await start()
    await eventually(lambda: not pushover.ringing())


@pytest.mark.parametrize("slow", ["cancel", "receipt"])
async def test_a_slow_hush_or_receipt_holds_up_no_alert(rig, pushover, start, monkeypatch, slow):
    monkeypatch.setattr(client, "TIMEOUT_S", 600)
    await start()
    pushover.stalls[slow] = asyncio.Event()
    hear(rig, "high")
    await delivered(rig)
    if slow == "cancel":
        hear(rig, "high", "cleared")
    await eventually(lambda: slow in pushover.requests)
    hear(rig, "urgent_low")
    await eventually(lambda: "Urgent low" in titles(pushover.ringing()))


async def test_routes_share_the_two_connections(rig, pushover):
    await rig.start(pushover.table(rig.folder) * 4)
    await eventually(lambda: pushover.requests.count("validate") == 4)
    pushover.stalls["message"] = stall = asyncio.Event()
    hear(rig, "low")
    await eventually(lambda: pushover.requests.count("message") == 2)
    await a_while()
    assert pushover.requests.count("message") == 2
    pushover.stalls["receipt"] = asyncio.Event()
    stall.set()
    await eventually(lambda: len(pushover.ringing()) == 4)


async def test_a_server_that_hangs_holds_up_no_route_to_another(rig, pushover):
    hung = FakePushover(SCALE)
    hung.stalls["message"] = stall = asyncio.Event()
    await hung.start()
    await rig.start(hung.table(rig.folder) * 2 + pushover.table(rig.folder))
    hear(rig, "low")
    await eventually(pushover.ringing)
    assert hung.pushes == [] and rig.status()["faults"] == []
    stall.set()
    await rig.stop()
    await hung.stop()


async def test_a_failure_is_tried_again_and_a_message_whose_reply_was_lost_is_cancelled_too(rig, pushover, start):
    await start()
    pushover.failures["message"], pushover.lost_replies = [500, 503], 1
    hear(rig, "low")
    await delivered(rig)
    assert titles(pushover.ringing()) == ["Low", "Low"]
    assert len(rig.sounded("hub_fault")) == 1 and "hub_fault" not in rig.active()
    pushover.failures["cancel"] = [500]
    hear(rig, "low", "cleared")
    await eventually(lambda: not pushover.ringing())


async def test_silence_times_out_and_is_told(rig, pushover, start, monkeypatch):
    await start()
    monkeypatch.setattr(client, "TIMEOUT_S", 0.1)
    pushover.stalls["message"] = asyncio.Event()
    hear(rig, "low")
    await eventually(lambda: "did not answer in time" in str(rig.status()["faults"]))


async def test_a_refusal_is_told_passed_on_and_never_sent_again(rig, pushover, start, caplog):
    await start('[[notify]]\ntype = "program"\nprogram = ["/bin/true"]\nafter_seconds = 600')
    pushover.quota = 0
    hear(rig, "low")
    await eventually(lambda: "low" in [call["kind"] for call in route(rig, 1)["calls"]])
    await a_while()
    (fault,) = rig.status()["faults"]
    assert "the month's messages are used up" in fault and pushover.requests.count("message") == 1
    pushover.quota = 10
    hear(rig, "low", "repeated")
    await eventually(lambda: route(rig)["can_wake"] and not rig.status()["faults"])
    assert titles(pushover.pushes) == ["Low"]


async def test_a_wrong_token_is_told_before_the_first_low(rig, pushover, start, caplog):
    pushover.token = "another"
    await start()
    await a_while()
    assert "check token_file" in rig.status()["faults"][0] and not route(rig)["can_wake"]
    assert pushover.requests == ["validate"] and TOKEN not in all_told(rig, caplog)


async def test_an_outage_is_a_fault_only_if_it_lasts_and_its_end_wakes_nobody(rig, pushover, start, monkeypatch):
    await pushover.stop()
    await start()
    await a_while()
    assert not route(rig)["can_wake"] and rig.status()["faults"] == []
    monkeypatch.setattr(courier, "CUT_OFF_IS_FAULT_S", 0)
    await eventually(lambda: rig.sounded("hub_fault"))
    await pushover.start()
    await eventually(lambda: route(rig)["can_wake"] and not rig.status()["faults"])
    await a_while()
    assert pushover.pushes == []


async def test_another_fault_is_sent_once_the_service_works_again(rig, pushover, start):
    await start()
    pushover.failures["message"] = [500] * 3
    rig.hub.faults.report("radio", "The radio is off")
    await eventually(lambda: any("radio is off" in push.fields["message"] for push in pushover.ringing()))
    assert len(rig.sounded(AlertKind.HUB_FAULT)) == 2


async def test_doctor_asks_without_ringing_and_names_a_bad_key(tmp_path, pushover):
    (settings,) = load_config(write_config(tmp_path, 1, pushover.table(tmp_path))).routes
    assert (await settings.check())[-1].grade == "ok"
    (tmp_path / "pushover-user").write_text("x" * 30)
    assert "check user_file" in (await settings.check())[-1].text and pushover.pushes == []
    (tmp_path / "pushover-user").write_text("me@example.org")
    with pytest.raises(InputError, match="must hold the 30 letters"):
        settings.verify()
