"""The hub's time: a monotonic clock, plus a belief about the date that evidence can correct.

A Pi has no battery clock, so it wakes with the date of its last shutdown. Within one boot, elapsed time is certain
and only the date is in doubt. A correction therefore moves everything stamped since the boot by the same amount,
and ages and snoozes keep their length.
"""

import ctypes
import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

STEP_TOLERANCE_S = 30.0
# A reading this close to a clock agrees with it. The pipeline refuses one that lies further ahead.
AGREES_WITHIN_S = 300.0
VOUCHES_FOR_S = 1800.0
STEADY_WITHIN_S = 120.0
SERIES_GAP_S = 16 * 60.0
MAX_LEAD_S = 10 * 365 * 86_400.0
_ADJTIMEX_UNSYNCHRONISED = 5


class SystemClock:
    """What the operating system knows of the time."""

    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        # Unlike time.monotonic, this goes on while the machine is suspended.
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    def boot_id(self) -> str:
        with suppress(OSError):
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return ""

    def is_set(self) -> bool:
        """Whether the date comes from the network or from a battery clock."""
        # A zeroed `struct timex` only asks.
        if ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) not in (-1, _ADJTIMEX_UNSYNCHRONISED):
            return True
        with suppress(OSError, ValueError):
            return abs(int(Path("/sys/class/rtc/rtc0/since_epoch").read_text()) - self.wall()) < STEP_TOLERANCE_S
        return False


@dataclass(slots=True)
class _Belief:
    """Kept in the journal, so that a restart within one boot goes on with exactly the same time."""

    boot_id: str
    #: The hub's time, and the system's as last seen, minus the monotonic clock.
    offset_s: float
    system_offset_s: float
    #: The hub's time when it first ran in this boot.
    since: float
    #: The power was off for an unknown time, so what was recorded before `since` has an unknown age.
    lost: bool = False
    system_is_wrong: bool = False
    #: The last boot's clock ran ahead by an unknown amount, so that age will never be known.
    history_ran_ahead: bool = False


@dataclass(frozen=True, slots=True)
class Correction:
    """Every time that the hub gave from `since` on must move by `seconds`, which may be zero."""

    since: float
    seconds: float


class HubClock:
    def __init__(self, system: SystemClock, speed: float = 1.0) -> None:
        self.speed = speed
        self._system = system
        self._vouched_at = -float("inf")
        #: The last reading that disagreed with the hub: how far ahead it was, and when it came.
        self._dissent: tuple[float, float] | None = None
        #: How far ahead a phone's readings are dated, while that keeps them from being used.
        self.unresolved_lead_s: float | None = None
        self.resume(None, None)

    def resume(self, saved: str | None, last_time: float | None) -> None:
        """Start from what `save` returned, and from the latest time in the journal."""
        wall, elapsed, boot_id = self._system.wall(), self.elapsed(), self._system.boot_id()
        earliest = (last_time or 0) + 0.002
        if saved and boot_id and self.speed == 1:
            with suppress(ValueError, TypeError):
                belief = _Belief(**json.loads(saved))
                if belief.boot_id == boot_id and elapsed + belief.offset_s >= earliest - 1:
                    self._belief = belief
                    return
        start = max(wall, earliest)
        behind = start - wall > STEP_TOLERANCE_S
        lost = self.speed == 1 and last_time is not None and (behind or not self._system.is_set())
        boot_id = boot_id if self.speed == 1 else ""
        self._belief = _Belief(boot_id, start - elapsed, wall - elapsed, round(start - 0.001, 3), lost, lost)

    def save(self) -> str:
        return json.dumps(asdict(self._belief))

    def elapsed(self) -> float:
        """Seconds on a clock that is never corrected."""
        return self._system.monotonic() * self.speed

    def now(self) -> float:
        return self.elapsed() + self._belief.offset_s

    @property
    def offset_s(self) -> float:
        return self._belief.offset_s

    @property
    def lost(self) -> bool:
        return self._belief.lost

    @property
    def known_from(self) -> float:
        """The age of anything that arrived before this time is unknown."""
        return self._belief.since if self.lost or self._belief.history_ran_ahead else 0.0

    @property
    def system_lead_s(self) -> float:
        """How far the system's clock is ahead of the hub's."""
        return self._system.wall() - self.now() if self.speed == 1 else 0.0

    def check_system(self) -> Correction | None:
        """Follow the system's clock if it has just been set, unless a phone's readings show that the hub was right."""
        if self.speed != 1:
            return None
        belief = self._belief
        system_offset_s = self._system.wall() - self.elapsed()
        stepped = abs(system_offset_s - belief.system_offset_s) > STEP_TOLERANCE_S
        belief.system_offset_s = system_offset_s
        if not stepped and not (belief.system_is_wrong and self._system.is_set()):
            return None
        lead_s = self.system_lead_s
        before_history = belief.lost and lead_s < -STEP_TOLERANCE_S
        belief.system_is_wrong = before_history and not self._system.is_set()
        if belief.system_is_wrong or self.elapsed() - self._vouched_at < VOUCHES_FOR_S:
            return None
        return self._correct(lead_s)

    def check_readings(self, times: Sequence[float]) -> Correction | None:
        """Weigh the times that a phone gave to one batch of new sensor readings."""
        now = self.now()
        leads = sorted(time - now for time in times if time - now < MAX_LEAD_S)
        if self.speed != 1 or not leads:
            return None
        lead_s = leads[-1]
        # One stray date is a bad record. Several, a reading's interval apart, are a phone's real clock.
        in_series = len(leads) > 1 and leads[-2] > AGREES_WITHIN_S and 0 < lead_s - leads[-2] < SERIES_GAP_S
        if any(abs(lead) <= AGREES_WITHIN_S for lead in leads) and not (in_series and self._is_unconfirmed()):
            self._vouch()
            return self._correct(0)
        if abs(lead_s - self.system_lead_s) <= AGREES_WITHIN_S and not self._belief.system_is_wrong:
            self._vouch()
            return self._correct(self.system_lead_s)
        if lead_s < 0:
            return None  # old readings prove nothing: a phone may upload late
        if self.lost or (in_series and self._is_unconfirmed()) or self._is_steady(lead_s):
            self._vouch()
            return self._correct(lead_s)
        if self._dissent is None or abs(lead_s - self._dissent[0]) > STEADY_WITHIN_S:
            self._dissent = lead_s, self.elapsed()
        if self.elapsed() - self._vouched_at > 2 * AGREES_WITHIN_S:
            self.unresolved_lead_s = lead_s
        return None

    def _is_unconfirmed(self) -> bool:
        return self.lost or (self.elapsed() - self._vouched_at >= VOUCHES_FOR_S and not self._system.is_set())

    def _is_steady(self, lead_s: float) -> bool:
        """Whether an earlier reading, sent separately, was ahead by just as much."""
        if self._dissent is None:
            return False
        earlier_lead_s, heard_at = self._dissent
        return abs(lead_s - earlier_lead_s) <= STEADY_WITHIN_S and self.elapsed() - heard_at > STEP_TOLERANCE_S

    def _vouch(self) -> None:
        self._vouched_at, self._dissent, self.unresolved_lead_s = self.elapsed(), None, None

    def _correct(self, seconds: float) -> Correction | None:
        belief = self._belief
        seconds = round(seconds, 3) if abs(seconds) > STEP_TOLERANCE_S else 0.0
        if not seconds and not belief.lost:
            return None
        # Going back, whatever an earlier boot stamped in what is now the future was wrong too.
        correction = Correction(min(belief.since, belief.since + seconds), seconds)
        belief.offset_s += seconds
        belief.since = round(belief.since + seconds, 3)
        belief.history_ran_ahead |= belief.lost and seconds < 0
        belief.lost = False
        self._dissent = self.unresolved_lead_s = None
        return correction
