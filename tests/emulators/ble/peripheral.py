"""What the emulated devices have in common.

Any of them runs on any bumble Device that is not yet powered on:

    sensor = EmulatedCgm(device, passkey=123456)
    await sensor.start()
    await sensor.measure(110)

The hub reads sensors, pumps and meters only once paired: see firmware_bridge.ble.discovery.pair.
"""

import asyncio
import struct
from contextlib import suppress

from bumble import att, hci
from bumble.core import UUID, AdvertisingData
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.keys import MemoryKeyStore
from bumble.pairing import PairingConfig, PairingDelegate

READ, WRITE, NOTIFY, INDICATE = (Characteristic.Properties[name] for name in ("READ", "WRITE", "NOTIFY", "INDICATE"))
NAN, PLUS_INFINITY, MINUS_INFINITY = b"\xff\x07", b"\xfe\x07", b"\x02\x08"


def e2e_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return struct.pack("<H", crc)


def sfloat(value):
    """With as many decimals as fit."""
    exponent = next(exponent for exponent in range(-5, 8) if abs(round(value / 10**exponent)) <= 2045)
    return struct.pack("<H", (exponent & 0xF) << 12 | round(value / 10**exponent) & 0xFFF)


def date_time(moment):
    return struct.pack("<H5B", *moment.timetuple()[:6])


class _PrintedPasskey(PairingDelegate):
    def __init__(self, passkey):
        super().__init__(self.IoCapability.DISPLAY_OUTPUT_ONLY)
        self._passkey = passkey

    async def generate_passkey(self):
        return self._passkey


class Peripheral:
    """With `secure`, reads and writes need an encrypted link. With no `passkey`, pairing is Just Works."""

    NAME: str
    SERVICE: int

    def __init__(self, device, *, passkey=None, secure=True):
        self.device = device
        #: Every (characteristic, value) that a client wrote, allowed or not.
        self.writes = []
        #: How many of the next records to send with a flipped bit.
        self.corrupt_next = 0
        #: Drop the link once this many more records have been sent.
        self.drop_after = None
        self._secure = secure
        self._characteristics = {}
        self._tasks = set()
        self._in_range = False
        delegate = PairingDelegate() if passkey is None else _PrintedPasskey(passkey)
        device.keystore = device.keystore or MemoryKeyStore()
        device.pairing_config_factory = lambda _: PairingConfig(
            mitm=passkey is not None, delegate=delegate, identity_address_type=PairingConfig.AddressType.RANDOM
        )
        device.on("connection", lambda connection: connection.on("disconnection", self._on_disconnection))

    @property
    def address(self):
        return self.device.random_address.to_string(with_type_qualifier=False)

    @property
    def connected(self):
        return bool(self.device.connections)

    def subscribed(self, short_uuid):
        handle = self._characteristics[short_uuid].handle
        return any(any(each.get(handle, b"")) for each in self.device.gatt_server.subscribers.values())

    async def start(self):
        await self.device.power_on()
        await self.come_back()

    async def drop(self):
        """Lose the link, and advertise again."""
        for connection in list(self.device.connections.values()):
            await connection.disconnect(hci.HCI_CONNECTION_TIMEOUT_ERROR)

    async def go_away(self):
        """Out of range, or switched off, until `come_back`."""
        self._in_range = False
        await self.drop()
        await self.device.stop_advertising()

    async def come_back(self):
        self._in_range = True
        await self._advertise()

    async def _advertise(self):
        if not self._in_range or self.connected:
            return
        fields = [
            (AdvertisingData.FLAGS, b"\x06"),
            (AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, struct.pack("<H", self.SERVICE)),
            (AdvertisingData.COMPLETE_LOCAL_NAME, self.NAME.encode()),
        ]
        await self.device.start_advertising(
            advertising_data=bytes(AdvertisingData(fields)), advertising_interval_min=20, advertising_interval_max=20
        )

    def _on_disconnection(self, _reason):
        for task in self._tasks - {asyncio.current_task()}:
            task.cancel()
        self.on_link_closed()
        self._spawn(self._advertise())

    def on_link_closed(self):
        pass

    def _spawn(self, coroutine):
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def characteristic(self, short_uuid, properties, read=None, write=None):
        """`write` may return a coroutine, which runs after the write has been answered."""

        def on_read(_connection):
            if read is None:
                raise att.ATT_Error(att.ATT_READ_NOT_PERMITTED_ERROR)
            return read()

        def on_write(_connection, value):
            self.writes.append((short_uuid, bytes(value)))
            if write and (procedure := write(bytes(value))):
                self._spawn(procedure)

        permissions = "READABLE,WRITEABLE" + ",READ_REQUIRES_ENCRYPTION,WRITE_REQUIRES_ENCRYPTION" * self._secure
        made = Characteristic(
            UUID.from_16_bits(short_uuid), properties, permissions, CharacteristicValue(on_read, on_write)
        )
        self._characteristics[short_uuid] = made
        return made

    def add_service(self, short_uuid, *characteristics):
        self.device.add_service(Service(UUID.from_16_bits(short_uuid), list(characteristics)))

    async def notify(self, short_uuid, value):
        await self.device.notify_subscribers(self._characteristics[short_uuid], value)

    async def indicate(self, short_uuid, value):
        with suppress(TimeoutError):
            await self.device.indicate_subscribers(self._characteristics[short_uuid], value)

    async def send_records(self, short_uuid, *records):
        """Notify `records` as one value, with whatever fault has been ordered."""
        if self.drop_after is not None:
            self.drop_after -= len(records)
            if self.drop_after < 0:
                self.drop_after = None
                await self.drop()
                raise asyncio.CancelledError
        value = b""
        for record in records:
            if self.corrupt_next > 0:
                # Another bit each time, as noise would.
                record = record[:2] + bytes([record[2] ^ 1 << self.corrupt_next % 8]) + record[3:]
                self.corrupt_next -= 1
            value += record
        await self.notify(short_uuid, value)
