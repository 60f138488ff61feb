"""Finds whole frames in a byte stream that also holds noise and half frames."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Framing:
    sync: bytes
    header_bytes: int
    #: The length of the whole frame according to its header, or None if no frame starts that way.
    length: Callable[[bytes], int | None]
    is_intact: Callable[[bytes], bool]


class FrameScanner:
    """Holds back less than one frame's bytes between calls."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._held = b""

    def feed(self, data: bytes) -> list[bytes]:
        framing, stream = self._framing, self._held + data
        frames = []
        position = 0
        # An unfinished frame may be noise that only looks like a header, so the search goes on behind it.
        unfinished: int | None = None
        while (start := stream.find(framing.sync, position)) >= 0:
            header = stream[start : start + framing.header_bytes]
            length = framing.length(header) if len(header) == framing.header_bytes else framing.header_bytes
            if length is not None and start + length > len(stream):
                unfinished = start if unfinished is None else unfinished
            elif length is not None and framing.is_intact(frame := stream[start : start + length]):
                frames.append(frame)
                position, unfinished = start + length, None
                continue
            position = start + 1
        if unfinished is None:
            unfinished = max(position, len(stream) - len(framing.sync) + 1)
        self._held = stream[unfinished:]
        return frames
