"""Progress on standard error, for runs that last long enough to need it."""

import sys
import time

# A terminal's line is redrawn; a log gets a line now and then.
_TERMINAL_EVERY_S = 0.5
_LOG_EVERY_S = 10.0


class ProgressLine:
    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._every_s = _TERMINAL_EVERY_S if self._on_terminal else _LOG_EVERY_S
        self._last_shown = time.monotonic()
        self._drawn = False

    def show(self, share_done: float) -> None:
        if time.monotonic() - self._last_shown < self._every_s:
            return
        self._last_shown = time.monotonic()
        text = f"replaying: {share_done:4.0%}"
        sys.stderr.write(f"\r{text}" if self._on_terminal else f"{text}\n")
        sys.stderr.flush()
        self._drawn = self._on_terminal

    def clear(self) -> None:
        if self._drawn:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()
            self._drawn = False
