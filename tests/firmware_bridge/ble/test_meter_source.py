from datetime import timedelta, timezone

import pytest

from firmware_bridge.ble import link
from firmware_bridge.ble.sources import MeterSource
from tests.emulators.ble.meter import EmulatedMeter


async def delivered(rig, *values):
    await rig.until(lambda: rig.sink.values("meter") == list(values))


@pytest.mark.parametrize("shows_clock", ["standard", "roche"])
async def test_times_do_not_depend_on_the_meters_clock_being_right(rig, shows_clock):
    meter = await rig.add(EmulatedMeter, clock=rig.clock, clock_error_s=-9e7, shows_clock=shows_clock)
    meter.store(300, minutes_ago=5000)
    meter.store(119, minutes_ago=90, carbs_g=45)
    meter.store(62, minutes_ago=1)
    rig.run(MeterSource(meter.address))
    await delivered(rig, 119, 62)
    assert rig.sink.minutes_ago("meter") == [90, 1]
    assert (rig.sink.values("carbs"), rig.sink.minutes_ago("carbs")) == ([45], [90])
    assert len(rig.sink.batches) == 1


async def test_a_meter_that_hides_its_clock_is_read_in_the_given_zone(rig):
    meter = await rig.add(EmulatedMeter, clock=rig.clock, clock_error_s=7200, shows_clock=None)
    meter.store(100, minutes_ago=30)
    meter.store(200, minutes_ago=-60)
    rig.run(MeterSource(meter.address, tz=timezone(timedelta(hours=2))))
    await rig.until(lambda: rig.sink.said("left out 1"))
    assert (rig.sink.values("meter"), rig.sink.minutes_ago("meter")) == ([100], [30])
    await meter.measure(70, minutes_ago=-60)
    await delivered(rig, 100, 70)
    assert rig.sink.minutes_ago("meter") == [30, 0]


async def test_only_this_persons_glucose_is_delivered(rig):
    meter = await rig.add(EmulatedMeter, clock=rig.clock)
    meter.store(50, 9, control_solution=True)
    meter.store(12, 8, ketones=True)
    meter.store(45, 7, status=0x04)
    meter.store(-10_000, 6)
    meter.store(13, 5, ketones=True)
    meter.records[-1] = (meter.records[-1][0], None)  # Its context is lost.
    meter.store(0, 4, status=0x40)
    meter.store(0, 3, status=0x20)
    meter.store(110, 2)
    rig.run(MeterSource(meter.address))
    await delivered(rig, 39, 401, 110)
    await meter.measure(11, ketones=True)
    await meter.measure(95)
    await delivered(rig, 39, 401, 110, 95)


async def test_a_sleeping_meter_is_waited_for_and_each_test_comes_once(rig, monkeypatch):
    monkeypatch.setattr(link, "CONNECT_S", 0.5)
    meter = await rig.add(EmulatedMeter, clock=rig.clock)
    await meter.go_away()
    rig.run(MeterSource(meter.address))
    await rig.until(lambda: rig.bluetoothd.calls.count("Connect") > 1)
    monkeypatch.setattr(link, "CONNECT_S", 30)
    for count in (1, 2):
        rig.clock.advance(60)
        meter.store(100 + count)
        await meter.come_back()
        await rig.until(lambda count=count: len(rig.sink.stored) == count)
        await meter.go_away()
    assert [len(batch) for batch in rig.sink.batches] == [1, 1]


async def test_a_cleared_meter_is_read_from_the_start(rig):
    meter = await rig.add(EmulatedMeter, clock=rig.clock)
    meter.store(100, 20)
    meter.store(101, 10)
    rig.run(MeterSource(meter.address))
    await delivered(rig, 100, 101)
    await meter.go_away()
    meter.records.clear()
    for minutes_ago in (3, 2, 1):
        meter.store(110 - minutes_ago, minutes_ago)
    meter.drop_after = 1
    await meter.come_back()
    await delivered(rig, 100, 101, 107, 108, 109)
