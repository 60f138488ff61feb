"""A wrong date, or a step of the clock, must neither hide fresh readings nor pass stale ones as fresh."""

import json
from datetime import UTC, datetime

import pytest

from edge.contracts.events import Event, Kind
from edge.contracts.source import Record
from edge.hub.clock import ClockState, HubClock
from tests.daemon.rig import DAY, START, FakeSystem, IdleSource, until


def snooze_left_minutes(rig):
    (low,) = (alert for alert in rig.hub.active_alerts if alert.kind == "low")
    return round((low.snoozed_until - rig.hub.now()) / 60)


@pytest.mark.parametrize("step_s", [DAY, -DAY, 3600, -600, 400 * DAY])
@pytest.mark.parametrize("by", ["sensor", "phone"])
async def test_a_step_changes_neither_a_snooze_nor_the_age_of_a_reading(rig, step_s, by):
    await rig.start()
    await rig.read(66, 65, 66, by=getattr(rig, by))
    await rig.actions.snooze(minutes=30)
    rig.alerts.clear()
    rig.system.error_s += step_s
    rig.wait(2)
    assert (rig.status()["glucose"], rig.status()["last_reading"]["age_s"]) == (66, 120)
    assert snooze_left_minutes(rig) == 28
    await rig.read(65, 66, 65, 66, 65, by=getattr(rig, by))
    assert rig.status()["glucose"] == 65
    assert not [alert for alert in rig.alerts if alert.state.sounds]
    rig.wait(3.1)
    assert len(rig.sounded("low")) == 1


async def test_the_journal_is_redated_when_the_clock_is_set(rig):
    rig.system.error_s, rig.system.set = -DAY, False
    await rig.start()
    await rig.read(100, 101)
    rig.system.synchronise()
    await rig.read(102)
    assert [(event.time, round(event.arrived)) for event in rig.stored()] == [(START + s,) * 2 for s in (300, 600, 900)]


async def test_after_a_power_cut_yesterdays_low_is_not_shown_as_fresh(rig):
    await rig.start()
    await rig.read(66, 65)
    await rig.stop()
    rig.system.power_cut(DAY)
    await rig.start()
    assert (rig.status()["glucose"], rig.status()["forecast"], rig.active()) == (None, None, set())
    rig.system.synchronise()
    status = rig.status()
    assert (status["glucose"], status["last_reading"]["age_s"], status["clock"]["date_known"]) == (None, DAY, True)
    assert "no_data" in rig.active()


@pytest.mark.parametrize("by", ["sensor", "phone"])
async def test_with_yesterdays_date_a_fresh_low_rings_through_yesterdays_snooze(rig, by):
    await rig.start()
    await rig.read(66, 65)
    await rig.actions.snooze(minutes=60)
    await rig.stop()
    rig.system.power_cut(DAY)
    await rig.start()
    rig.alerts.clear()
    await rig.read(60, 59, by=getattr(rig, by))
    assert rig.sounded("low")
    assert rig.status()["glucose"] == 59
    rig.system.synchronise()
    await rig.read(58, by=getattr(rig, by))
    assert [event.time for event in rig.stored()[-3:]] == [rig.system.true_time - s for s in (600, 300, 0)]


@pytest.mark.parametrize("battery_clock", [False, True])
async def test_after_a_short_power_cut_history_and_snooze_return_with_the_date(rig, battery_clock):
    await rig.start()
    await rig.read(66, 65)
    await rig.actions.snooze(minutes=30)
    await rig.stop()
    rig.system.power_cut(180, battery_clock=battery_clock)
    rig.alerts.clear()
    await rig.start()
    rig.system.synchronise()
    assert (rig.status()["glucose"], snooze_left_minutes(rig), rig.sounded("low")) == (65, 27, [])


async def test_a_clock_behind_the_journal_is_not_believed(rig):
    await rig.start()
    await rig.read(100)
    await rig.stop()
    rig.system.power_cut(600)
    rig.system.error_s = -1000 * DAY
    await rig.start()
    await rig.read(101)
    first, second = rig.stored()
    assert second.time > first.time


async def test_a_boot_that_ran_years_ahead_does_not_poison_the_next(rig):
    rig.system.error_s = 3000 * DAY
    await rig.start()
    await rig.read(100)
    await rig.stop()
    rig.system.power_cut(600, battery_clock=True)
    rig.system.synchronise()
    await rig.start()
    assert rig.status()["glucose"] is None
    await rig.read(60, 59, by=rig.phone)
    assert "low" in rig.active()
    assert all(event.arrived <= rig.system.true_time + 1 for event in rig.stored())


@pytest.mark.parametrize("ahead_s", [DAY, 135 * 365 * DAY])
async def test_one_reading_from_the_future_changes_nothing(rig, ahead_s):
    await rig.start()
    await rig.read(100, by=rig.phone)
    await rig.phone.submit([Record("stray", Event(rig.system.true_time + ahead_s, Kind.CGM, 45))])
    assert rig.status()["glucose"] == 100
    await rig.read(101, by=rig.phone)
    assert (rig.status()["glucose"], rig.alerts) == (101, [])


async def test_a_phone_that_is_steadily_ahead_is_reported_and_then_followed(rig):
    await rig.start()
    await rig.read(60, by=rig.phone, ago=-60)
    rig.wait(0)
    assert rig.active() == {"low", "hub_fault"}
    await rig.read(59, by=rig.phone, ago=-60)
    rig.wait(0)
    assert ("low" in rig.active(), "hub_fault" in rig.active(), rig.status()["glucose"]) == (True, False, 59)
    await rig.read(58, by=rig.phone)
    assert (rig.status()["glucose"], rig.status()["clock"]["system_ahead_s"]) == (58, 0)


async def test_a_phone_that_uploads_late_is_not_taken_as_fresh(rig):
    await rig.start()
    await rig.read(*[60] * 6, by=rig.phone, ago=60)
    assert (rig.status()["glucose"], rig.hub.now()) == (None, rig.system.true_time)
    assert "no_data" in rig.active()


async def test_daylight_saving_moves_only_the_offset(rig):
    rig.system.true_time = datetime(2026, 10, 25, 0, 48, tzinfo=UTC).timestamp()
    await rig.start()
    await rig.read(100, 101, 100, 101, by=rig.phone)
    assert [event.utc_offset_s for event in rig.stored()] == [7200, 7200, 3600, 3600]
    assert (rig.status()["time"], rig.status()["glucose"], rig.alerts) == ("2026-10-25T02:08:00+01:00", 101, [])


async def test_a_source_that_uses_the_hubs_time_starts_afresh_after_a_step(rig):
    times = []

    class Sensor(IdleSource):
        async def run(self, sink):
            times.append(sink.now())
            await super().run(sink)

    await rig.start(sensor=Sensor)
    await until(lambda: times)
    rig.system.error_s = DAY
    rig.wait(0)
    await until(lambda: len(times) == 2)
    assert times == [START, START + DAY]


async def send(rig, after_s, lead_s, mgdl=100, kind=Kind.CGM, app=""):
    rig.wait(after_s / 60)
    time = rig.system.true_time + lead_s
    await rig.phone.submit([Record(f"{app}{time}", Event(time, kind, mgdl, source=app))])
    rig.wait(0)


def hub_lead_s(rig):
    return round(rig.hub.now() - rig.system.true_time)


async def follow_a_phone_an_hour_ahead(rig):
    await rig.start()
    await rig.read(100)
    await rig.stop()
    rig.system.power_cut(DAY)
    await rig.start()
    assert rig.hub.clock.state is ClockState.LOST
    for lead_s in (0, 3600, 3600):
        await send(rig, 300, lead_s)
    assert (rig.hub.clock.state, hub_lead_s(rig)) == (ClockState.PHONE, 3600)


@pytest.mark.parametrize("between", ["nothing", "restart", "power cut"])
async def test_a_phone_that_is_put_right_takes_the_hub_back(rig, between):
    await follow_a_phone_an_hour_ahead(rig)
    if between != "nothing":
        await rig.stop()
        if between == "power cut":
            rig.system.power_cut(600)
        await rig.start()
    for _ in range(3):
        await send(rig, 31, 0, 45)
    assert (hub_lead_s(rig), rig.status()["glucose"]) == (0, 45)
    assert rig.sounded("urgent_low")
    assert "hub_fault" not in rig.active()


@pytest.mark.parametrize(("every_s", "spacing_s"), [(1, 60), (31, 60), (31, 300)])
async def test_a_backfill_through_the_earlier_date_does_not_move_the_clock(rig, every_s, spacing_s):
    await follow_a_phone_an_hour_ahead(rig)
    for step in range(12):
        await send(rig, every_s, -300 + step * (spacing_s - every_s))
        assert (hub_lead_s(rig), rig.status()["faults"]) == (3600, [])


async def test_a_second_phone_that_is_ahead_does_not_pull_the_clock_to_and_fro(rig):
    await rig.start()
    for minute in range(20):
        if minute % 5 == 0:
            await send(rig, 0, 0, app="right")
        await send(rig, 60, 3600, app="ahead")
        assert hub_lead_s(rig) == 0
    (told,) = rig.sounded("hub_fault")
    assert "60 min ahead" in told.message


@pytest.mark.parametrize(("is_set", "moves_s"), [(False, 3600), (True, 0)])
async def test_two_sticks_ahead_move_only_a_clock_that_nothing_confirms(rig, is_set, moves_s):
    rig.system.set = is_set
    await rig.start()
    await send(rig, 60, 3600, kind=Kind.METER)
    assert hub_lead_s(rig) == 0
    await send(rig, 900, 3600, kind=Kind.METER)
    assert hub_lead_s(rig) == moves_s


async def test_a_steady_lag_is_told_once_through_snoozes_and_restarts(rig):
    async def go_on(readings, lead_s):
        for _ in range(readings):
            await send(rig, 300, lead_s)

    await rig.start()
    await go_on(60, -21 * 60)
    await rig.actions.snooze(minutes=10)
    await go_on(4, -21 * 60)
    assert [alert.kind for alert in rig.alerts if alert.sounds and "21 min late" in alert.message] == ["no_data"]
    await go_on(5, 0)
    assert rig.status()["faults"] == []
    await go_on(5, -21 * 60)
    await rig.stop()
    await rig.start()
    await go_on(5, -21 * 60)
    assert not rig.sounded("hub_fault")
    assert "21 min late" in rig.status()["faults"][0]
    rig.hub.faults.report("other", "Something else")
    assert rig.alerts[-1].sounds


@pytest.mark.parametrize(("lag_minutes", "has_sensor"), [(8, False), (30, True)])
async def test_a_small_lag_or_that_of_a_spare_route_is_not_told(rig, lag_minutes, has_sensor):
    await rig.start()
    for _ in range(6):
        if has_sensor:
            await rig.read(100)
        await send(rig, 0 if has_sensor else 300, -60 * lag_minutes)
    assert not rig.sounded("hub_fault")


@pytest.mark.parametrize(("lost", "state"), [(False, ClockState.PHONE), (True, ClockState.LOST)])
def test_a_note_of_version_1_loads(lost, state):
    system = FakeSystem()
    note = {"boot_id": system.boot_id(), "offset_s": START + 3570, "system_offset_s": START - 30, "since": START}
    note |= {"lost": lost, "system_is_wrong": lost, "history_ran_ahead": False}
    clock = HubClock(system)
    clock.resume(json.dumps(note), START)
    assert (clock.now(), clock.state) == (START + 3600, state)


@pytest.mark.parametrize("between", ["nothing", "restart", "power cut", "a second app", "a backfill"])
@pytest.mark.parametrize("after_s", [31, 300, 900])
async def test_the_first_low_of_a_phone_that_is_put_right_rings(rig, between, after_s):
    await follow_a_phone_an_hour_ahead(rig)
    if between == "a second app":
        await send(rig, 0, 3600, app="other")
    elif between == "a backfill":
        await send(rig, 0, -DAY)
        rig.wait(6)
    elif between != "nothing":
        await rig.stop()
        if between == "power cut":
            rig.system.power_cut(600)
        await rig.start()
    await send(rig, after_s, 0, 45)
    assert (hub_lead_s(rig), rig.status()["glucose"], len(rig.sounded("urgent_low"))) == (0, 45, 1)


@pytest.mark.parametrize(("mgdl", "lead_s"), [(85, 0), (95, 3600)])
async def test_what_is_low_enough_to_take_the_hub_back_is_the_users_threshold(rig, mgdl, lead_s):
    await follow_a_phone_an_hour_ahead(rig)
    await rig.stop()
    await rig.start("[alerts]\nlow = 90")
    await send(rig, 300, 0, mgdl)
    assert (hub_lead_s(rig), bool(rig.sounded("low"))) == (lead_s, lead_s == 0)


@pytest.mark.parametrize(
    "uploads",
    [
        [(300, 3600, 100, ""), (1, 0, 45, "")],
        [(300, 1200, 45, "")],
        [(31, lead_s, 45, "") for lead_s in range(-1200, 1200, 270)],
        [(60, 0, 45, "other")],
    ],
    ids=["behind a live reading", "of another date", "piece by piece", "of another app"],
)
async def test_a_backfill_of_lows_is_not_taken_for_a_phone_that_is_put_right(rig, uploads):
    await follow_a_phone_an_hour_ahead(rig)
    for after_s, lead_s, mgdl, app in uploads:
        await send(rig, after_s, lead_s, mgdl, app=app)
    assert (hub_lead_s(rig), rig.sounded("urgent_low")) == (3600, [])


@pytest.mark.parametrize(
    ("lag_minutes", "every_s", "no_data_minutes", "teller"),
    [
        (16, 31, 20, "no_data"),
        (16, 300, 20, "no_data"),
        (27, 31, 30, "no_data"),
        (16, 60, 20, "hub_fault"),
        (16, 300, 30, "hub_fault"),
        (16, 900, 20, "hub_fault"),
        (25, 900, 20, "no_data"),
    ],
)
async def test_one_alert_sounds_for_a_lag(rig, lag_minutes, every_s, no_data_minutes, teller):
    await rig.start(f"[alerts]\nno_data_minutes = {no_data_minutes}")
    for step in range(4):
        await send(rig, 0, -60 * lag_minutes, 110 + step)
        if every_s == 900 and step == 0:
            await send(rig, 0, -60 * lag_minutes - every_s)  # so that its interval is known
        for _ in range(10):
            rig.wait(every_s / 600)
    if every_s == 31:
        rig.wait(4)  # a sensor is taken to read every five minutes, until it shows otherwise
    assert {alert.kind for alert in rig.alerts if alert.sounds} == {teller}
    assert f"{lag_minutes} min late" in rig.status()["faults"][0]
