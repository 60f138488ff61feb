"""What bleak does not offer: BlueZ's own view of its adapters and of the devices that it knows."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from dbus_fast import BusType, DBusError, Message, MessageType, unpack_variants
from dbus_fast.aio import MessageBus

from edge.errors import InputError
from firmware_bridge.ble.failures import within
from firmware_bridge.source import SourceError

CALL_S = 10.0
ADAPTER = "org.bluez.Adapter1"
DEVICE = "org.bluez.Device1"

# bleak scans on one D-Bus connection per loop, and BlueZ allows each connection one scan.
_scan_locks: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = WeakKeyDictionary()


def checked_address(address: str) -> str:
    spelled = address.strip().upper().replace("-", ":")
    if not re.fullmatch(r"(?:[0-9A-F]{2}:){5}[0-9A-F]{2}", spelled):
        raise InputError("a Bluetooth address looks like C0:11:22:33:44:55; `edge-ctl scan` lists those in range")
    return spelled


@dataclass(frozen=True, slots=True)
class Entry:
    """An adapter or a device, as BlueZ described it at one moment."""

    path: str
    properties: dict[str, Any]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def has(self, flag: str) -> bool:
        return bool(self.properties.get(flag))


class BlueZ:
    """Nothing is cached: bluetoothd may have restarted, and an adapter that is plugged in again gets a new name."""

    def __init__(self, bus: MessageBus) -> None:
        self.bus = bus

    async def call(
        self, action: str, path: str, method: str, signature: str = "", *body: object, seconds: float | None = None
    ) -> list[Any]:
        interface, _, member = method.rpartition(".")

        async def exchange() -> list[Any]:
            reply = await self.bus.call(
                Message("org.bluez", path, interface, member, signature=signature, body=[*body])
            )
            if reply.message_type is MessageType.ERROR:
                raise DBusError(str(reply.error_name), str(reply.body[0] if reply.body else reply.error_name))
            return list(unpack_variants(reply.body))

        return await within(seconds or CALL_S, action, exchange())

    async def _entries(self, interface: str) -> list[Entry]:
        (objects,) = await self.call("reach BlueZ", "/", "org.freedesktop.DBus.ObjectManager.GetManagedObjects")
        return [Entry(path, objects[path][interface]) for path in sorted(objects) if interface in objects[path]]

    async def adapters(self, wanted: str | None) -> list[Entry]:
        """The usable adapters, or the one with the name or address `wanted`. Never empty."""
        found = await self._entries(ADAPTER)
        if not found:
            raise SourceError("there is no Bluetooth adapter")
        if wanted is not None:
            names = ", ".join(adapter.name for adapter in found)
            found = [each for each in found if wanted.lower() in (each.name, each.properties["Address"].lower())]
            if not found:
                raise SourceError(f"the configured Bluetooth adapter is absent; this hub has {names}")
        found = [each for each in found if "central" in each.properties.get("Roles", ["central"])]
        if not found:
            raise SourceError("the Bluetooth adapter cannot connect to Low Energy devices")
        found = [each for each in found if each.has("Powered")]
        if not found:
            raise SourceError(
                "the Bluetooth adapter is off; run `rfkill unblock bluetooth` and `bluetoothctl power on`"
            )
        return found

    async def device(self, address: str, adapters: list[Entry]) -> Entry | None:
        """The device if one of `adapters` knows it; of several, the adapter that is paired with it."""
        paths = {adapter.path for adapter in adapters}
        known = [
            each
            for each in await self._entries(DEVICE)
            if each.properties["Address"] == address and each.properties["Adapter"] in paths
        ]
        return max(known, key=lambda each: each.has("Paired"), default=None)

    async def disconnect(self, device: Entry) -> None:
        await self.call("disconnect", device.path, f"{DEVICE}.Disconnect")


@asynccontextmanager
async def open_bluez() -> AsyncIterator[BlueZ]:
    buses: list[MessageBus] = []

    async def connect() -> MessageBus:
        buses.append(MessageBus(bus_type=BusType.SYSTEM))
        return await buses[0].connect()

    try:
        yield BlueZ(await within(CALL_S, "reach D-Bus, through which Bluetooth is used", connect()))
    finally:
        for bus in buses:
            bus.disconnect()  # Also after a failed connect, or the socket leaks.


async def listen(adapter: Entry, seconds: float, heard: Callable[[BLEDevice, AdvertisementData], bool]) -> None:
    """Scan for `seconds`, or until `heard` returns True."""
    enough = asyncio.Event()

    def on_advertisement(device: BLEDevice, advertisement: AdvertisementData) -> None:
        if heard(device, advertisement):
            enough.set()

    async with _scan_locks.setdefault(asyncio.get_running_loop(), asyncio.Lock()):
        scanner = BleakScanner(on_advertisement, bluez={"adapter": adapter.name})
        await within(CALL_S, "scan", scanner.start())
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(enough.wait(), seconds)
        finally:
            with suppress(SourceError):
                await within(CALL_S, "stop scanning", scanner.stop())


async def find(address: str, adapter: Entry, seconds: float) -> Entry:
    """Scan until the device advertises."""
    found: list[Entry] = []

    def heard(device: BLEDevice, _: AdvertisementData) -> bool:
        if device.address == address:
            found.append(Entry(device.details["path"], device.details["props"]))
        return bool(found)

    await listen(adapter, seconds, heard)
    if not found:
        raise SourceError("the device was not found: it is off, out of range, or connected to a phone")
    return found[0]
