"""A real pseudo-terminal behind a link, which can be unplugged and plugged in again as udev would show it."""

import asyncio
import contextlib
import os
import tty


class Line:
    def __init__(self, link, on_bytes):
        self.path = str(link)
        self._on_bytes = on_bytes
        self._ends = None

    def plug(self):
        self._ends = device_end, host_end = os.openpty()
        tty.setraw(host_end)
        os.set_blocking(device_end, False)
        asyncio.get_running_loop().add_reader(device_end, lambda: self._on_bytes(os.read(device_end, 4096)))
        os.symlink(os.ttyname(host_end), self.path)

    def unplug(self):
        if self._ends:
            os.unlink(self.path)
            asyncio.get_running_loop().remove_reader(self._ends[0])
            for end in self._ends:
                os.close(end)
            self._ends = None

    def write(self, data):
        if self._ends:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ends[0], data)

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()


class Cable:
    """Joins two lines like a null-modem cable. `spoil` may change whatever crosses it."""

    def __init__(self, folder):
        self.spoil = lambda data: data
        self.hub_side = Line(folder / "hub", lambda data: self.sender_side.write(self.spoil(data)))
        self.sender_side = Line(folder / "sender", lambda data: self.hub_side.write(self.spoil(data)))

    def __enter__(self):
        self.hub_side.plug()
        self.sender_side.plug()
        return self

    def __exit__(self, *_):
        self.hub_side.unplug()
        self.sender_side.unplug()
