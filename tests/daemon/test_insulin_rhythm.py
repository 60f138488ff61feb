"""A pump's records that stop beside a working sensor are missed once, and nothing else is."""

import json

import pytest

from edge.contracts.events import Event, Kind
from edge.contracts.source import Record
from edge.nightscout.fields import iso_time
from firmware_bridge.web.uploads import Uploads

RATE, DELIVERED, BOLUS = Kind.BASAL_RATE, Kind.BASAL_DELIVERED, Kind.BOLUS


async def dose(rig, kind=RATE, minutes=30, by=None, key="dose", ago=0):
    time = rig.system.true_time - 60 * ago
    await (by or rig.phone).submit([Record(f"{key}/{time}", Event(time, kind, 0.3, minutes))])
    rig.wait(0)


async def go_on(rig, minutes, act=None, every=5, sensor=None):
    """Returns the minute at which hub_fault first sounded."""
    before, first = len(rig.sounded("hub_fault")), None
    for minute in range(5, minutes + 1, 5):
        await rig.read(120 + minute % 4, by=sensor)
        if act and minute % every == 0:
            await act()
        rig.wait(0)
        first = first or (minute if len(rig.sounded("hub_fault")) > before else None)
    return first


async def loop_for_two_hours(rig):
    await rig.start()
    await go_on(rig, 120, lambda: dose(rig))


@pytest.mark.parametrize("has_glucose_too", [False, True])
@pytest.mark.parametrize(
    ("kind", "minutes", "every", "key", "missed_at"),
    [
        (RATE, 30, 5, "dose", 210),
        (RATE, 30, 15, "schedule", 210),  # a percentage of the schedule
        (RATE, None, 5, "dose", 180),
        (DELIVERED, 60, 60, "dose", 180),
    ],
)
async def test_a_rhythm_that_stops_rings_once_until_it_is_back(
    rig, has_glucose_too, kind, minutes, every, key, missed_at
):
    await rig.start()
    sensor = rig.phone if has_glucose_too else rig.sensor
    assert await go_on(rig, 240, lambda: dose(rig, kind, minutes, key=key), every, sensor) is None
    assert await go_on(rig, 300, sensor=sensor) == missed_at
    assert len(rig.sounded("hub_fault")) == 1
    assert "Source phone has sent no insulin" in rig.status()["faults"][0]
    await dose(rig, kind, minutes, key=key)
    assert "hub_fault" not in rig.active()
    assert await go_on(rig, 240, sensor=sensor) == missed_at


@pytest.mark.parametrize(
    ("kind", "minutes", "every", "key", "ago"),
    [
        (BOLUS, None, 5, "dose", 0),
        (Kind.LONG_INSULIN, None, 5, "dose", 0),
        (RATE, None, 30, "dose", 0),
        (RATE, None, 5, "schedule", 0),
        (RATE, 30, 5, "dose", 600),
    ],
)
async def test_other_insulin_records_are_not_missed(rig, kind, minutes, every, key, ago):
    await rig.start()
    await go_on(rig, 240, lambda: dose(rig, kind, minutes, key=key, ago=ago), every)
    assert await go_on(rig, 300) is None


async def test_one_backfill_is_no_rhythm(rig):
    await rig.start()
    now = rig.hub.now()
    await rig.phone.submit([Record(str(age), Event(now - 60 * age, RATE, 1, 30)) for age in range(200)])
    assert await go_on(rig, 300) is None


@pytest.mark.parametrize(("cancelled", "missed_at"), [(False, 420), (True, 185)])
async def test_a_long_temporary_rate_is_waited_for(rig, cancelled, missed_at):
    await loop_for_two_hours(rig)
    rig.wait(1)
    await dose(rig, minutes=240)
    await go_on(rig, 5, lambda: dose(rig, minutes=0), every=5 if cancelled else 10)
    assert 5 + await go_on(rig, 430) == missed_at


async def test_a_pump_that_goes_on_by_another_route_is_not_missed(rig):
    await loop_for_two_hours(rig)
    assert await go_on(rig, 300, lambda: dose(rig, by=rig.sensor)) is None


async def test_scheduled_rates_do_not_hide_a_stop(rig):
    await loop_for_two_hours(rig)
    assert await go_on(rig, 240, lambda: dose(rig, minutes=None, key="schedule"), 30) == 210


async def test_after_a_day_out_the_backlog_has_time_to_come(rig):
    await loop_for_two_hours(rig)
    rig.wait(480)
    await go_on(rig, 20)
    await go_on(rig, 60, lambda: dose(rig))
    assert not rig.sounded("hub_fault")


async def test_a_stop_is_told_once_through_restarts_and_pen_doses(rig):
    await loop_for_two_hours(rig)
    await rig.stop()
    await rig.start()
    assert await go_on(rig, 240) == 210
    await rig.stop()
    await rig.start()
    await go_on(rig, 300, lambda: dose(rig, BOLUS, None), 60 * 5)
    await go_on(rig, 240)
    assert (len(rig.sounded("hub_fault")), len(rig.status()["faults"])) == (1, 1)


async def test_a_pump_that_is_away_is_not_missed_twice(rig):
    await rig.start()
    await go_on(rig, 120, lambda: dose(rig, by=rig.sensor), sensor=rig.phone)
    rig.sensor.report(False)
    await go_on(rig, 300, sensor=rig.phone)
    (fault,) = rig.status()["faults"]
    assert "cannot be reached" in fault


@pytest.mark.parametrize(
    ("status", "missed_at"),
    [
        (lambda now, stop: {"pump": {"clock": now}}, None),
        (lambda now, stop: {"openaps": {"suggested": {}}}, None),
        (lambda now, stop: {"loop": {"iob": {}}, "pump": {"clock": stop}}, 210),
        (lambda now, stop: {"loop": {"failureReason": "no pump"}}, 210),
        (lambda now, stop: {"uploader": {"battery": 80}}, 210),
        (lambda now, stop: {"pump": {"clock": "soon"}}, 210),
    ],
)
async def test_only_a_status_that_shows_a_working_pump_stands_in_for_doses(rig, status, missed_at):
    await loop_for_two_hours(rig)
    uploads, stop = Uploads(rig.phone), iso_time(rig.hub.now())

    async def upload():
        now = iso_time(rig.hub.now())
        await uploads.put("devicestatus", [json.dumps({"created_at": now, **status(now, stop)}).encode()])

    assert await go_on(rig, 300, upload) == missed_at
    assert await go_on(rig, 200) == (None if missed_at else 180)
