"""The org.bluez.Agent1 through which BlueZ asks for one device's passkey."""

import asyncio
import re
from collections.abc import Awaitable, Callable

from dbus_fast import Message, MessageType
from dbus_fast.aio import MessageBus

from edge.errors import InputError

AGENT_PATH = "/org/glucose_edge/device_agent"
_REJECTED = "org.bluez.Error.Rejected"


def _passkey_number(typed: str | int) -> int:
    digits = re.sub(r"[\s-]", "", str(typed))
    if not re.fullmatch(r"[0-9]{1,6}", digits):
        raise InputError("a passkey is a number of up to six digits")
    return int(digits)


class PasskeyAgent:
    def __init__(self, bus: MessageBus, device_path: str, ask_passkey: Callable[[], Awaitable[str | int]]) -> None:
        self._bus = bus
        self._device_path = device_path
        self._ask_passkey = ask_passkey
        self._asking: asyncio.Task[None] | None = None
        #: Why no passkey could be given, which says more than BlueZ's "authentication failed".
        self.problem: Exception | None = None

    def handle(self, message: Message) -> Message | bool:
        """A dbus-fast message handler: gives the reply, True if that comes later, or False for others' messages."""
        if message.message_type is not MessageType.METHOD_CALL or message.path != AGENT_PATH:
            return False
        if message.member in ("Cancel", "Release"):
            self.stop_asking()
            return Message.new_method_return(message)
        if message.body[:1] == [self._device_path]:
            if message.member == "RequestPasskey":
                self.stop_asking()
                self._asking = asyncio.create_task(self._answer(message))
                return True
            if message.member == "RequestAuthorization":  # The device has no passkey.
                return Message.new_method_return(message)
        return Message.new_error(message, _REJECTED, "not the pairing that the user asked for")

    def stop_asking(self) -> None:
        if self._asking:
            self._asking.cancel()

    async def _answer(self, request: Message) -> None:
        try:
            reply = Message.new_method_return(request, "u", [_passkey_number(await self._ask_passkey())])
        except Exception as error:
            self.problem = error
            reply = Message.new_error(request, _REJECTED, "no passkey")
        await self._bus.send(reply)
