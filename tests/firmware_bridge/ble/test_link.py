"""The ways in which BlueZ fails."""

import asyncio

import pytest
from bleak.backends.bluezdbus.manager import get_global_bluez_manager
from dbus_fast import BusType, Message
from dbus_fast.aio import MessageBus

from edge.errors import InputError
from firmware_bridge.allow_list import WriteRefused
from firmware_bridge.ble import bluez, link
from firmware_bridge.ble.codecs import pump as pump_codec
from firmware_bridge.ble.codecs.fields import gatt_uuid
from firmware_bridge.ble.sources import CgmSource, HeartRateSource, PumpSource
from firmware_bridge.source import SourceError
from tests.emulators.ble.cgm import EmulatedCgm
from tests.emulators.ble.pump import EmulatedPump
from tests.emulators.ble.strap import EmulatedStrap


@pytest.fixture
async def sensor(rig):
    sensor = await rig.add(EmulatedCgm, clock=rig.clock)
    sensor.store(100)
    return sensor


async def delivered(rig, *values):
    await rig.until(lambda: rig.sink.values("cgm") == list(values))


async def test_a_dose_or_a_deletion_never_reaches_the_pump(rig):
    pump = await rig.add(EmulatedPump, e2e=False)
    async with link.open_link(pump.address, None, pump_codec.SERVICE) as connection:
        for target, message in [(0x2B25, "4b0f003319f000000000"), (0x2B25, "5a0f33"), (0x2B27, "3c330f")]:
            with pytest.raises(WriteRefused):
                await connection.request(gatt_uuid(target), bytes.fromhex(message))
        await connection.request(gatt_uuid(0x2B27), bytes.fromhex("33330f"))
    assert pump.writes == [(0x2B27, bytes.fromhex("33330f"))]


async def test_the_link_of_a_killed_daemon_is_dropped_first(rig, sensor):
    bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    await bus.call(Message("org.bluez", rig.bluetoothd.device_path(sensor.address), bluez.DEVICE, "Connect"))
    bus.disconnect()
    assert sensor.connected
    rig.run(CgmSource(sensor.address))
    await delivered(rig, 100)
    assert [call for call in rig.bluetoothd.calls if "onnect" in call] == ["Connect", "Disconnect", "Connect"]


@pytest.mark.parametrize("adapter_afterwards", ["hci0", "hci2"])
async def test_bluetoothd_is_killed_and_comes_back(rig, sensor, adapter_afterwards):
    rig.run(CgmSource(sensor.address, adapter="dc:00:00:00:00:01"))
    await delivered(rig, 100)
    await rig.bluetoothd.kill()
    rig.clock.advance(5)
    sensor.store(101)
    await rig.until_error("bluetoothd is not running")
    await rig.bluetoothd.start(adapter_afterwards)
    await delivered(rig, 100, 101)


async def test_the_adapter_is_turned_off_and_on(rig, sensor):
    rig.run(CgmSource(sensor.address))
    await delivered(rig, 100)
    await rig.bluetoothd.set_powered(False)
    await rig.until_error("adapter is off")
    rig.clock.advance(5)
    sensor.store(101)
    await rig.bluetoothd.set_powered(True)
    await delivered(rig, 100, 101)


@pytest.mark.parametrize(
    ("methods", "module", "limit"),
    [
        ({"GetManagedObjects"}, bluez, "CALL_S"),
        ({"Connect", "Disconnect"}, link, "CONNECT_S"),
        ({"ReadValue"}, link, "REQUEST_S"),
        ({"StartNotify", "Disconnect"}, link, "REQUEST_S"),
    ],
)
async def test_no_call_can_hang_a_source(rig, sensor, monkeypatch, methods, module, limit):
    rig.bluetoothd.hanging = set(methods)
    with monkeypatch.context() as patch:
        patch.setattr(module, limit, 0.2)
        patch.setattr(link, "DISCONNECT_S", 0.1)
        with pytest.raises(SourceError, match=r"no answer|out of range"):
            await asyncio.wait_for(CgmSource(sensor.address).run(rig.sink), 20)
    rig.bluetoothd.hanging.clear()
    rig.run(CgmSource(sensor.address))
    await delivered(rig, 100)


async def test_a_stuck_scan_and_an_absent_pump_do_not_hold_up_the_sensor(rig, sensor):
    rig.bluetoothd.failing["StartDiscovery"] = "org.bluez.Error.InProgress"
    pump = await rig.add(EmulatedPump)
    await pump.go_away()
    rig.run(PumpSource(pump.address))
    rig.run(HeartRateSource("F0:00:00:00:00:99"))
    rig.run(CgmSource(sensor.address))
    await delivered(rig, 100)
    await rig.until_error("systemctl restart bluetooth")


async def test_two_sources_can_look_for_their_devices_at_once(rig):
    for strap in [await rig.add(EmulatedStrap, bonded=False) for _ in range(2)]:
        rig.run(HeartRateSource(strap.address))
    await rig.until(lambda: len(rig.sink.reports) == 2)
    assert rig.errors == []


async def test_stopping_a_source_frees_the_device_for_its_own_app(rig, sensor):
    rig.run(CgmSource(sensor.address))
    await delivered(rig, 100)
    await rig.stop_sources()
    await rig.until(lambda: not sensor.connected)


async def test_mistakes_of_setting_up_are_named_without_the_address(rig, sensor):
    stranger = await rig.add(EmulatedCgm, bonded=False)
    forgetful = await rig.add(EmulatedCgm, bonded=False)
    rig.bluetoothd.add_bond(forgetful.address)
    for source, words in [
        (CgmSource(stranger.address), "not paired"),
        (CgmSource(forgetful.address), "pair it again"),
        (PumpSource(sensor.address), "lacks the standard service 183A"),
        (CgmSource(sensor.address, adapter="hci7"), "this hub has hci0"),
    ]:
        with pytest.raises(SourceError, match=words) as raised:
            await source.run(rig.sink)
        assert "F0" not in str(raised.value)
    with pytest.raises(InputError, match="looks like"):
        CgmSource("my sensor")


async def test_bleak_believing_in_a_link_that_is_gone(rig, sensor):
    # As when the link drops just as bleak takes its first look at BlueZ, and the signal is lost.
    manager = await get_global_bluez_manager()
    manager._properties[rig.bluetoothd.device_path(sensor.address)][bluez.DEVICE].update(
        Connected=True, ServicesResolved=True
    )
    rig.run(CgmSource(sensor.address))
    await delivered(rig, 100)
