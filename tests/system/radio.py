"""The air between the guest's Bluetooth controller and the emulated devices.

bumble's controller is made to talk to bumble's host. Each override here is a place where Linux needs it to follow
the Core specification (volume 4, part E) more closely, or where a test needs distance.
"""

import asyncio
import logging

from bumble import hci, ll
from bumble.controller import Controller
from bumble.link import LocalLink
from bumble.transport.common import StreamPacketSink, StreamPacketSource

HUB_ADDRESS = "DC:00:00:00:00:01"
Error = hci.HCI_ErrorCode
logger = logging.getLogger(__name__)


class Air(LocalLink):
    def __init__(self):
        super().__init__()
        self._away = set()

    def take_out_of_range(self, controller):
        self._away.add(controller)
        for connection in list(controller.le_connections.values()):
            self.lose(connection)
            controller.on_le_disconnected(connection, Error.CONNECTION_TIMEOUT_ERROR)

    def bring_into_range(self, controller):
        self._away.discard(controller)

    def lose(self, connection):
        """The other end of `connection` hears no more from it."""
        if other := self._other_end(connection.self_address, connection.peer_address):
            other.controller.on_le_disconnected(other, Error.CONNECTION_TIMEOUT_ERROR)

    def send_advertising_pdu(self, sender, packet):
        # At once, not in a later turn of the loop: else an advertiser could stop between being heard and being
        # asked to connect, which would leave the initiator with a link to nobody.
        for controller in list(self.controllers):
            if controller is not sender and not self._away & {sender, controller}:
                if isinstance(packet, ll.AdvInd) and not sender.le_legacy_advertiser.enabled:
                    return
                controller.on_ll_advertising_pdu(packet)

    def send_acl_data(self, sender, destination, transport, data):
        # The stock link labels data with the sender's random address, and BlueZ uses its public one.
        source = sender.le_connections[destination].self_address
        self._deliver(source, destination, lambda peer: peer.on_link_acl_data(source, transport, data))

    def send_ll_control_pdu(self, sender_address, receiver_address, packet):
        self._deliver(sender_address, receiver_address, lambda peer: peer.on_ll_control_pdu(sender_address, packet))

    def _deliver(self, source, destination, receive):
        def arrive():
            if other is self._other_end(source, destination):  # Nothing crosses over into a later link.
                receive(other.controller)

        if other := self._other_end(source, destination):
            asyncio.get_running_loop().call_soon(arrive)

    def _other_end(self, source, destination):
        ends = (controller.le_connections.get(source) for controller in self.controllers)
        return next((end for end in ends if end and end.self_address == destination), None)


class LegacyController(Controller):
    """Has legacy advertising only, like the Raspberry Pi's."""

    le_features = Controller.le_features & ~(hci.LeFeatureMask.LL_PRIVACY | hci.LeFeatureMask.LE_EXTENDED_ADVERTISING)

    #: As some Raspberry Pi kernels and chips do.
    rejects_advertising = False

    def on_hci_le_set_advertising_parameters_command(self, command):
        if self.rejects_advertising:
            return hci.HCI_StatusReturnParameters(Error.INVALID_COMMAND_PARAMETERS_ERROR)
        return super().on_hci_le_set_advertising_parameters_command(command)

    def on_hci_reset_command(self, command):
        for connection in self.le_connections.values():
            self.link.lose(connection)
        self.le_connections.clear()
        self.le_legacy_advertiser.stop()
        self.le_scan_enable = False
        self.pending_le_connection = None
        return super().on_hci_reset_command(command)

    def on_hci_le_create_connection_cancel_command(self, command):
        pending, self.pending_le_connection = self.pending_le_connection, None
        if pending is None:
            return hci.HCI_StatusReturnParameters(Error.COMMAND_DISALLOWED_ERROR)
        cancelled = hci.HCI_LE_Connection_Complete_Event(
            status=Error.UNKNOWN_CONNECTION_IDENTIFIER_ERROR,
            connection_handle=0,
            role=hci.Role.CENTRAL,
            peer_address_type=pending.peer_address.address_type,
            peer_address=pending.peer_address,
            connection_interval=0,
            peripheral_latency=0,
            supervision_timeout=0,
            central_clock_accuracy=0,
        )
        asyncio.get_running_loop().call_soon(self.send_hci_packet, cancelled)  # After the command's own answer.
        return hci.HCI_StatusReturnParameters(Error.SUCCESS)

    def on_hci_disconnect_command(self, command):
        connection = self.find_le_connection_by_handle(command.connection_handle)
        if connection is None:
            self._send_hci_command_status(Error.UNKNOWN_CONNECTION_IDENTIFIER_ERROR, command.op_code)
            return
        self._send_hci_command_status(hci.HCI_COMMAND_STATUS_PENDING, command.op_code)
        connection.send_ll_control_pdu(ll.TerminateInd(command.reason))
        self.on_le_disconnected(connection, Error.CONNECTION_TERMINATED_BY_LOCAL_HOST_ERROR)

    def allocate_connection_handle(self):
        # The host may still send on a link that has just ended, and that must not reach the next one.
        self._last_handle = getattr(self, "_last_handle", 0) % 0xEFF + 1
        return self._last_handle


class HubController(LegacyController):
    """Logs what passes between it and Linux, which is where the cause of a failed run usually shows."""

    def on_hci_packet(self, packet):
        logger.info("< %s %s", getattr(packet, "name", "data"), bytes(packet).hex())
        super().on_hci_packet(packet)

    def send_hci_packet(self, packet):
        if not isinstance(packet, hci.HCI_Number_Of_Completed_Packets_Event | hci.HCI_LE_Advertising_Report_Event):
            logger.info("> %s %s", getattr(packet, "name", "data"), bytes(packet).hex())
        super().send_hci_packet(packet)


async def attach_hub_controller(air, serial_socket):
    transport, source = await asyncio.get_running_loop().create_connection(StreamPacketSource, sock=serial_socket)
    return HubController("hub", source, StreamPacketSink(transport), air, HUB_ADDRESS)
