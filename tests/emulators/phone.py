"""A phone on bumble: a private address that changes, numeric-comparison pairing, and the smallest MTU."""

import asyncio
import contextlib
import json
import logging
import secrets

from bumble import hci
from bumble.core import UUID
from bumble.device import Device, DeviceConfiguration, Peer
from bumble.host import Host
from bumble.keys import MemoryKeyStore
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.transport.common import AsyncPipeSink

from tests.emulators import phone_wire as wire

SMALLEST_MTU = 23
logger = logging.getLogger(__name__)


class _Screen(PairingDelegate):
    def __init__(self, phone, capability):
        super().__init__(capability)
        self._phone = phone

    async def compare_numbers(self, number, digits):
        self._phone.code = f"{number:0{digits}d}"
        return True


class EmulatedPhone:
    def __init__(self, controller, name, identity, hub_address):
        self.controller = controller
        self.identity = identity
        self.connection = None
        #: Subscribed over the present link.
        self.listening = False
        #: The pairing code on its screen.
        self.code = None
        #: Every notification and indication that reached its radio, wanted or not.
        self.packets = []
        self.heartbeats, self.readings, self.alerts, self.uart_messages = [], [], [], []
        self._uart = b""
        self._hub = hci.Address(hub_address, hci.Address.PUBLIC_DEVICE_ADDRESS)
        self._app = None
        config = DeviceConfiguration(name=name, address=hci.Address(identity), irk=secrets.token_bytes(16))
        self.device = Device(config=config, host=Host(controller, AsyncPipeSink(controller)))
        self.device.gatt_server.max_mtu = SMALLEST_MTU
        self.forget_hub()

    def forget_hub(self):
        self.device.keystore = MemoryKeyStore()

    async def connect(self):
        if not self.device.powered_on:
            await self.device.power_on()
        # Device.update_rpa() would leave the controller with the old address.
        address = hci.Address.generate_private_address(self.device.irk)
        self.device.random_address = self.controller.random_address = address
        self.connection = await self.device.connect(self._hub, timeout=None)
        self._peer = Peer(self.connection)
        self._lost = lost = asyncio.Event()
        self.connection.on("disconnection", lambda reason: lost.set())
        for handler in ("on_att_handle_value_notification", "on_att_handle_value_indication"):
            setattr(self._peer.gatt_client, handler, self._recording(getattr(self._peer.gatt_client, handler)))

    async def disconnect(self):
        if self.connection and not self._lost.is_set():
            with contextlib.suppress(ConnectionError, hci.HCI_StatusError):  # The hub may be dropping it too.
                await self._on_link(self.connection.disconnect())
            await self._lost.wait()

    async def pair(self, *, has_screen=True, secure_connections=True):
        capabilities = PairingDelegate.IoCapability
        capability = capabilities.DISPLAY_OUTPUT_AND_KEYBOARD_INPUT if has_screen else capabilities.NO_OUTPUT_NO_INPUT
        self.code = None
        self.device.pairing_config_factory = lambda connection: PairingConfig(
            sc=secure_connections,
            mitm=has_screen,
            identity_address_type=PairingConfig.AddressType.RANDOM,
            delegate=_Screen(self, capability),
        )
        await self._on_link(self.connection.pair())

    async def discover(self):
        for service in await self._on_link(self._peer.discover_services()):
            for characteristic in await self._on_link(service.discover_characteristics()):
                await self._on_link(characteristic.discover_descriptors())

    def characteristic(self, uuid):
        [characteristic] = self._peer.get_characteristics_by_uuid(UUID(uuid))
        return characteristic

    async def read(self, uuid):
        return bytes(await self._on_link(self.characteristic(uuid).read_value()))

    async def write(self, uuid, data, *, with_response=True):
        assert len(data) <= SMALLEST_MTU - 3
        await self._on_link(self.characteristic(uuid).write_value(data, with_response=with_response))

    async def subscribe(self, uuid, on_value=lambda value: None):
        await self._on_link(self.characteristic(uuid).subscribe(on_value))

    async def active_alerts(self):
        return {alert.kind: alert for alert in wire.active_alerts(await self.read(wire.ALERTS))}

    def start_app(self, *, gadgetbridge=False):
        """From now on, connect and subscribe again whenever the link is lost."""
        self._app = asyncio.create_task(self._run_app(gadgetbridge))
        self._app.add_done_callback(lambda app: logger.info("the app of %s ended: %r", self.device.name, app))

    async def stop_app(self):
        self._app.cancel()
        await asyncio.wait([self._app])
        if self.controller.pending_le_connection:
            await self.device.send_command(hci.HCI_LE_Create_Connection_Cancel_Command())
        for connection in list(self.device.connections.values()):
            await connection.disconnect()

    def switch_off(self):
        """Ends the app, and leaves the link as it is."""
        if self._app:
            self._app.cancel()

    async def _run_app(self, gadgetbridge):
        while True:
            await self.connect()
            try:
                await self._on_link(self.connection.encrypt())
                await self.discover()
                await (self._subscribe_to_uart() if gadgetbridge else self._subscribe_to_hub())
                self.listening = True
                await self._lost.wait()
            except Exception as error:  # The hub may be half way through starting or stopping.
                logger.info("%s connects again after %r", self.device.name, error)
                await self.disconnect()
            finally:
                self.listening = False
            await asyncio.sleep(1)

    async def _subscribe_to_hub(self):
        await self.subscribe(wire.ALERTS, lambda value: self.alerts.append(wire.alert(value)))
        await self.subscribe(wire.GLUCOSE, lambda value: self.readings.append(wire.glucose(value)))
        await self.subscribe(wire.HEARTBEAT, lambda value: self.heartbeats.append(wire.heartbeat(value)))
        # Only changes are notified, so the present reading has to be read.
        self.readings.append(wire.glucose(await self.read(wire.GLUCOSE)))

    async def _subscribe_to_uart(self):
        def on_packet(packet):
            *lines, self._uart = (self._uart + packet).split(b"\n")
            # Gadgetbridge drops the character before the line feed, whatever it is.
            self.uart_messages += [json.loads(line[:-1].decode("latin-1")) for line in lines if line.startswith(b"{")]

        await self.subscribe(wire.UART_NOTIFY, on_packet)

    def _recording(self, handler):
        def record(packet):
            self.packets.append(bytes(packet.attribute_value))
            handler(packet)

        return record

    async def _on_link(self, request):
        """bumble cancels a request whose link is lost, which would look as if the caller had been cancelled."""
        task = asyncio.ensure_future(request)
        lost = asyncio.ensure_future(self._lost.wait())
        try:
            await asyncio.wait([task, lost], return_when=asyncio.FIRST_COMPLETED)
            if not task.done() or task.cancelled():
                raise ConnectionError("the link to the hub was lost")
            return task.result()
        finally:
            task.cancel()
            lost.cancel()
