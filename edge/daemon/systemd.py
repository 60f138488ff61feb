"""Telling systemd that the daemon is ready and still making progress, as sd_notify(3) describes."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as connection:
            connection.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_timeout_s() -> float | None:
    with suppress(KeyError, ValueError):
        return int(os.environ["WATCHDOG_USEC"]) / 1e6 or None
    return None
