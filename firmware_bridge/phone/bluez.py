"""Calls to bluetoothd, and the phones that it knows."""

import asyncio
from dataclasses import dataclass
from typing import Any

from dbus_fast import BusType, Message, MessageType, Variant
from dbus_fast.aio import MessageBus
from dbus_fast.errors import AuthError, DBusError, InvalidAddressError

from firmware_bridge.source import SourceError

ADAPTER = "org.bluez.Adapter1"
DEVICE = "org.bluez.Device1"
ADVERTISING = "org.bluez.LEAdvertisingManager1"
PROPERTIES = "org.freedesktop.DBus.Properties"
CALL_TIMEOUT_S = 20
# Sensors are bonded too. BlueZ stores an alias with the bond, so this mark lasts exactly as long as the bond does.
PHONE_ALIAS = "glucose-edge phone"

#: Path, then interface, then property.
Objects = dict[str, dict[str, dict[str, Variant]]]


@dataclass(frozen=True, slots=True)
class Phone:
    path: str
    address: str
    name: str
    connected: bool


class Bluez:
    """One connection to the system bus. Closing it withdraws whatever was registered over it."""

    def __init__(self, bus: MessageBus) -> None:
        self.bus = bus

    @classmethod
    async def connect(cls) -> "Bluez":
        try:
            async with asyncio.timeout(CALL_TIMEOUT_S):
                return cls(await MessageBus(bus_type=BusType.SYSTEM).connect())
        except (OSError, EOFError, AuthError, DBusError, InvalidAddressError) as error:
            raise SourceError(f"the system bus cannot be reached ({type(error).__name__})") from error

    async def call(self, path: str, method: str, signature: str = "", *body: Any, to: str = "org.bluez") -> Any:
        """`method` is the interface, a dot and the member. Returns the first value of the reply, if any."""
        interface, _, member = method.rpartition(".")
        try:
            async with asyncio.timeout(CALL_TIMEOUT_S):
                reply = await self.bus.call(Message(to, path, interface, member, signature=signature, body=list(body)))
        except TimeoutError:
            raise SourceError(f"bluetoothd did not answer {member}") from None
        except (OSError, EOFError) as error:
            raise SourceError("the system bus was lost") from error
        if reply.message_type is MessageType.ERROR:
            raise SourceError(f"{member} failed: {reply.body[0] if reply.body else reply.error_name}")
        return reply.body[0] if reply.body else None

    async def call_bus(self, member: str, argument: str) -> Any:
        name = "org.freedesktop.DBus"
        return await self.call("/org/freedesktop/DBus", f"{name}.{member}", "s", argument, to=name)

    async def owner(self) -> str:
        """bluetoothd's name on the bus, which changes when it restarts."""
        try:
            return str(await self.call_bus("GetNameOwner", "org.bluez"))
        except SourceError:
            raise SourceError("bluetoothd is not running") from None

    async def objects(self) -> Objects:
        objects: Objects = await self.call("/", "org.freedesktop.DBus.ObjectManager.GetManagedObjects")
        return objects

    async def set_alias(self, path: str, interface: str, alias: str) -> None:
        await self.call(path, f"{PROPERTIES}.Set", "ssv", interface, "Alias", Variant("s", alias))

    async def phone(self, path: str) -> Phone | None:
        return _as_phone(path, await self.call(path, f"{PROPERTIES}.GetAll", "s", DEVICE))


def find_adapter(objects: Objects, name: str | None) -> str:
    """The path of the powered adapter with this name or address, or else of the first one that can advertise."""
    adapters = {
        path: interfaces
        for path, interfaces in sorted(objects.items())
        if ADAPTER in interfaces
        and (name is None or name.lower() in (path.rpartition("/")[2], interfaces[ADAPTER]["Address"].value.lower()))
    }
    if not adapters:
        raise SourceError(f"there is no Bluetooth adapter {name or ''}".rstrip())
    powered = [path for path, interfaces in adapters.items() if interfaces[ADAPTER]["Powered"].value]
    if not powered:
        raise SourceError("the Bluetooth adapter is off")
    for path in powered:
        if ADVERTISING in adapters[path]:
            return path
    raise SourceError("the Bluetooth adapter cannot advertise")


def find_phones(objects: Objects, adapter: str) -> list[Phone]:
    devices = (
        _as_phone(path, interfaces[DEVICE])
        for path, interfaces in sorted(objects.items())
        if DEVICE in interfaces and path.startswith(adapter + "/")
    )
    return [phone for phone in devices if phone]


def _as_phone(path: str, properties: dict[str, Variant]) -> Phone | None:
    if not properties["Paired"].value or properties["Alias"].value != PHONE_ALIAS:
        return None
    name = properties["Name"].value if "Name" in properties else ""
    printable_name = "".join(filter(str.isprintable, name))  # It is shown in a terminal.
    return Phone(path, properties["Address"].value, printable_name, properties["Connected"].value)
