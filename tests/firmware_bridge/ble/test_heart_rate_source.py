from firmware_bridge.ble import heart_rate_source
from firmware_bridge.ble.sources import HeartRateSource
from tests.emulators.ble.strap import EmulatedStrap


async def test_beats_become_one_mean_in_five_minutes_even_over_a_drop(rig):
    looks = []
    rig.sink.now = lambda: looks.append(None) or rig.clock()
    strap = await rig.add(EmulatedStrap, bonded=False)
    rig.run(HeartRateSource(strap.address))
    await rig.until(lambda: rig.sink.reports)
    beats = [(60, True), (70, None), (0, True), (200, False), (80, True), *[(150, True)] * 5, (90, True)]
    for minute, (beats_per_min, contact) in enumerate(beats):
        if minute == 2:
            await strap.drop()
            await rig.until(lambda: len(rig.sink.reports) == 2)
        looks.clear()
        await strap.beat(beats_per_min, contact)
        await rig.until(lambda: looks)
        rig.clock.advance(1)
    assert rig.sink.values("heart_rate") == [70, 150]
    assert rig.sink.minutes_ago("heart_rate") == [7, 2]
    assert rig.sink.memory == {}


async def test_a_silent_strap_is_connected_again(rig, monkeypatch):
    monkeypatch.setattr(heart_rate_source, "SILENCE_S", 0.05)
    strap = await rig.add(EmulatedStrap, bonded=False)
    rig.run(HeartRateSource(strap.address))
    await rig.until(lambda: len(rig.sink.reports) > 1)
    assert rig.errors[0] == "the device stopped sending heart rate"
