"""Escalation in a whole daemon, over routes that the test plays the far end of."""

import asyncio
import csv
import io
from dataclasses import replace

import pytest

from edge.contracts.alerts import Alert, AlertKind, AlertState, Urgency
from edge.contracts.errors import InputError
from edge.contracts.hours import Hours
from edge.contracts.notifier import RouteSettings
from edge.contracts.table import Table
from edge.hub.dispatch import Dispatch
from tests.daemon.process import run_ctl
from tests.daemon.rig import route_table, until

HOUSEHOLD = (route_table("phone"), route_table("buzzer", after_seconds=60), route_table("parent", after_seconds=300))


class Home:
    def __init__(self, rig):
        self.rig = rig

    async def start(self, *routes):
        self.rig.routes = routes or self.rig.routes or HOUSEHOLD
        await self.rig.start()
        await until(lambda: all(route.connected for route in self.rig.daemon.routes))

    def __getitem__(self, name):
        return next(route for route in self.rig.daemon.routes if route.settings.name == name)

    def ringing(self, kind=None):
        routes = self.rig.daemon.routes
        return [each.settings.name for each in routes if any(kind in (None, c.alert.kind) for c in each.calls)]

    def wait(self, seconds):
        self.rig.wait(seconds / 60)

    async def ctl(self, line):
        return await asyncio.to_thread(run_ctl, self.rig.config_path, *line.split())


@pytest.fixture
def home(rig):
    return Home(rig)


async def test_each_route_has_its_turn_and_an_answer_hushes_all_until_the_low_repeats(home, rig):
    await home.start()
    await rig.read(65)
    for seconds, routes in [(59, ["phone"]), (2, ["phone", "buzzer"]), (238, ["phone", "buzzer"])]:
        home.wait(seconds)
        assert home.ringing() == routes
    home.wait(2)
    (call,) = home["parent"].calls
    assert home["parent"].answer(call.token, "Mum")
    assert (home.ringing(), home["phone"].ending(call.token)) == ([], "Answered on parent by Mum")
    assert "answered on parent by Mum" in (await home.ctl("status"))[1]
    await rig.read(64, 65)
    assert home.ringing() == ["phone"]
    assert not home["parent"].answer(call.token), "an answer cannot be replayed"
    await rig.stop()
    (row,) = csv.DictReader(io.StringIO((await home.ctl("export --answers"))[1]))
    assert (row["kind"], row["by"]) == ("low", "parent by Mum")


async def test_a_warning_that_the_first_route_does_not_take_uses_up_nobody_s_wait(home, rig):
    lows = frozenset({AlertKind.LOW})
    await home.start(route_table("phone", alerts=lows), route_table("parent", alerts=lows, after_seconds=120))
    await rig.read(110, 102, 94, 86, 78, 72)
    assert rig.active() == {"low_soon"} and home.ringing() == []
    await rig.read(68)
    assert home.ringing() == ["phone"]
    home.wait(121)
    assert home.ringing() == ["phone", "parent"]


async def test_repeats_and_a_worse_alert_do_not_start_the_wait_again(home, rig):
    await home.start(route_table("phone"), route_table("parent", after_seconds=840))
    await rig.read(65)
    milder = home["phone"].calls[0].token
    await rig.read(50, 48)
    assert not home["phone"].answer(milder), "it was sent for the low, not the urgent low"
    home.wait(241)
    assert home.ringing("urgent_low") == ["phone", "parent"]


async def test_an_unanswered_urgent_low_goes_on_as_a_low_and_a_recovering_one_wakes_nobody_new(home, rig):
    await home.start(route_table("phone"), *(route_table(f"after {s}", after_seconds=s) for s in (420, 780)))
    await rig.read(50, 62)
    home.wait(121)
    assert home.ringing("low") == ["phone", "after 420"]
    await rig.read(75)
    home.wait(120)
    assert "after 780" not in home.ringing()


@pytest.mark.parametrize("snapshot", [True, False])
async def test_a_restart_neither_loses_an_escalation_nor_starts_it_over(home, rig, snapshot):
    await home.start()
    await rig.read(65)
    home.wait(200)
    before = home["phone"].calls
    await rig.stop(snapshot=snapshot)
    await home.start()
    assert [call.id for call in home["phone"].calls] == [call.id for call in before]
    assert home.ringing() == ["phone", "buzzer"] and home["phone"].settings.sent.count(before[0].id) == 1
    home.wait(101)
    assert home["parent"].answer(before[0].token)
    await rig.stop(snapshot=snapshot)
    await home.start()
    assert home.ringing() == [] and rig.status()["alerts"][0]["answered"]["by"] == "parent"


async def test_an_alert_that_fell_due_while_the_hub_was_down_rings_though_it_no_longer_repeats(home, rig):
    await home.start()
    await rig.read(120)
    await rig.stop()
    rig.system.true_time += 2 * 86_400
    await home.start()
    assert home.ringing("no_data") == ["phone"]


async def test_a_recovering_low_stays_hushed_at_a_restart(home, rig):
    await home.start()
    await rig.read(66, 73, 78)
    await rig.stop()
    await home.start()
    assert not any(call.alert.sounds for route in rig.daemon.routes for call in route.calls)


async def test_a_low_that_only_seemed_to_recover_at_a_restart_rings_on(home, rig):
    await home.start()
    await rig.read(66, 71)
    await rig.stop()
    await home.start()
    await rig.read(66)
    assert [any(call.alert.sounds for call in route.calls) for route in rig.daemon.routes] == [True] * 3


def test_an_unanswered_urgent_low_is_not_dropped_while_the_low_after_it_waits_on_a_jump():
    dispatch = Dispatch([RouteSettings(name="phone", type="phone")], lambda: "token")
    urgent, low = (Alert(0, kind, AlertState.RAISED, "") for kind in (AlertKind.URGENT_LOW, AlertKind.LOW))
    dispatch.hear([urgent], [urgent, low], 0)
    waiting = replace(low, snoozed_until=700, urgency=Urgency.NOTICE)
    dispatch.hear([replace(urgent, state=AlertState.CLEARED, glucose_mgdl=62)], [waiting], 400)
    dispatch.settle([low], 700, None)
    assert [(call.alert.kind, call.alert.sounds) for call in dispatch.calls("phone")] == [("low", True)]


async def test_a_low_that_is_no_longer_urgent_rings_on_after_a_restart(home, rig):
    await home.start()
    await rig.read(50, 52, 56)
    await rig.stop()
    await home.start()
    assert [any(call.alert.sounds for call in route.calls) for route in rig.daemon.routes] == [True] * 3


async def test_an_alert_that_sounds_only_once_rings_on_after_a_restart(home, rig):
    await home.start()
    await rig.read(120, 5)
    await rig.stop()
    await home.start()
    assert [(call.alert.kind, call.alert.sounds) for call in home["phone"].calls] == [("sensor_fault", True)]


async def test_a_route_that_fails_passes_the_alert_on_at_once_and_is_a_fault(home, rig):
    await home.start()
    home["phone"].report(False, "refused")
    assert rig.active() == set()
    await rig.read(65)
    assert home.ringing("low") == ["phone", "buzzer"]
    home.wait(3)
    assert rig.status()["faults"] == ["Route phone could not pass on an alert: refused"]
    home["phone"].report(True)
    assert rig.status()["faults"] == []


async def test_a_route_that_hangs_passes_the_alert_on(home, rig):
    await home.start(route_table("phone", hangs=True), *HOUSEHOLD[1:])
    await rig.read(65)
    home.wait(11)
    assert home.ringing("low") == ["phone", "buzzer"]


async def test_a_route_takes_only_its_alerts_in_its_hours(home, rig):
    await home.start(route_table("highs", alerts={AlertKind.HIGH}), route_table("night", hours=Hours.of("23:00-07:00")))
    assert rig.hub.minute_of_day == 22 * 60 + 26
    await rig.read(65)
    assert home.ringing() == [] and not rig.status()["can_wake"]
    for command in ("status", "doctor"):
        said = (await home.ctl(command))[1]
        assert "no route could wake anyone" in said and "night: ready, outside its hours now" in said
    await rig.read(*[64, 65] * 3)
    assert home.ringing() == ["night"] and rig.status()["can_wake"]


@pytest.mark.parametrize(
    ("text", "minutes"), [("22:00-07:00", (1320, 420)), ("9 to 17", (540, 1020)), ("7:30-24:00", (450, 0))]
)
def test_hours_are_read(tmp_path, text, minutes):
    assert Table({"hours": text}, tmp_path).hours("hours") == minutes


@pytest.mark.parametrize("text", ["night", "22:00-22:00", "25:00-07:00"])
def test_bad_hours_are_refused(tmp_path, text):
    with pytest.raises(InputError, match="two different times of day"):
        Table({"hours": text}, tmp_path).hours("hours")


async def test_a_step_of_the_clock_changes_no_wait(home, rig):
    await home.start()
    await rig.read(65)
    rig.system.error_s += 7200
    home.wait(30)
    assert home.ringing("low") == ["phone"]
    home.wait(31)
    assert home.ringing("low") == ["phone", "buzzer"]


async def test_the_command_line_can_answer(home, rig):
    await home.start()
    await rig.read(65)
    assert (await home.ctl("answer high"))[1] == "Nothing waits for an answer\n"
    assert (await home.ctl("answer"))[1] == "Answered low\n"
    assert home.ringing() == []


async def test_a_test_alert_walks_the_whole_chain(home, rig):
    await home.start()
    home["buzzer"].report(False, "unplugged")
    walk = asyncio.create_task(home.ctl("test-alert"))
    for name in ("phone", "parent"):
        await until(lambda: any(call.alert.kind == "test" for call in home[name].calls))  # noqa: B023
        await until(lambda: all(map(home[name].is_delivered, home[name].calls)))  # noqa: B023
        assert home[name].answer(home[name].calls[-1].token)
    status, printed, _ = await walk
    lines = {line.partition(",")[0] for line in printed.splitlines()[1:]}
    assert status == 1
    assert lines == {
        "phone: delivered",
        "Answered on phone",
        "buzzer: FAILED (unplugged)",
        "parent: delivered",
        "Answered on parent",
    }


async def test_a_carer_is_not_told_that_a_low_is_over_when_its_readings_stop(home, rig):
    await home.start(route_table("carer", alerts={AlertKind.LOW, AlertKind.URGENT_LOW}))
    await rig.read(42)
    token = home["carer"].calls[0].token
    for _ in range(13):
        home.wait(300)
    assert home["carer"].ending(token) == "Urgent low may not be over, but there is no newer reading."
    assert home.ringing("no_data") == ["carer"]


async def test_a_carer_stays_with_a_low_past_their_hours(home, rig):
    await home.start(route_table("carer", hours=Hours.of("20:00-22:33")))
    await rig.read(60, 48)
    assert home["carer"].answer(home["carer"].calls[0].token)
    assert rig.status()["alerts"][0]["kind"] == "urgent_low" and home.ringing() == []


async def test_a_low_goes_to_a_route_outside_its_hours_if_all_others_have_failed(home, rig):
    await home.start(route_table("bedside"), route_table("parent", hours=Hours.of("8-9"), after_seconds=300))
    await rig.read(48)
    assert home.ringing("urgent_low") == ["bedside"]
    home["bedside"].report(False, "refused")
    assert home.ringing("urgent_low") == ["bedside", "parent"]


@pytest.mark.parametrize("is_answered", [True, False])
async def test_a_standing_fault_is_not_sent_again_at_each_start_but_a_new_one_is(home, rig, is_answered):
    await home.start(route_table("carer"))
    for _ in range(3):
        rig.hub.faults.report("radio", "The radio has failed")
        if is_answered:
            rig.actions.answer(None, "a test")
        await rig.stop()
        await home.start()
    rig.hub.faults.report("radio", "The radio has failed")
    assert len(home["carer"].settings.sent) == 1
    home.wait(1)
    rig.hub.faults.report("model", "The model has failed")
    assert len(home["carer"].settings.sent) == 2


async def test_a_snooze_that_is_over_does_not_end_a_later_escalation(home, rig):
    await home.start()
    await rig.read(50)
    await rig.actions.snooze(minutes=4)
    await rig.read(49, 62)
    assert home.ringing("low") == ["phone", "buzzer", "parent"]
