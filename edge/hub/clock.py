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
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path

from edge.hub.witness import SEPARATE_S, Witness, Witnesses

STEP_TOLERANCE_S = 30.0
# A reading this close to a clock agrees with it. The pipeline refuses one that lies further ahead.
AGREES_WITHIN_S = 300.0
VOUCHES_FOR_S = 1800.0
STEADY_WITHIN_S = 120.0
SERIES_GAP_S = 16 * 60.0
# A source that agreed with the hub this recently, and has not since disagreed, is still taken to agree.
STILL_AGREES_S = 6 * 60.0
# The pieces of a backfill follow each other this closely.
BACKFILL_GAP_S = 120.0
MAX_WAYS_BACK = 4
NOTE_VERSION = 2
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


class ClockState(StrEnum):
    """Where the hub's date comes from."""

    #: The system's clock, as it was when the hub last followed it.
    SYSTEM = "system"
    #: Nowhere. The power was off for an unknown time, so what was recorded before the boot has an unknown age.
    LOST = "lost"
    #: A phone's readings.
    PHONE = "phone"


@dataclass(slots=True)
class _Belief:
    """Kept in the journal, so that a restart within one boot goes on with exactly the same time."""

    state: ClockState
    boot_id: str
    #: The hub's time, and the system's as last seen, minus the monotonic clock.
    offset_s: float
    system_offset_s: float
    #: The hub's time when it first ran in this boot.
    since: float
    system_is_wrong: bool = False
    #: The last boot's clock ran ahead by an unknown amount, so the age of its records will never be known.
    history_ran_ahead: bool = False
    #: The steps, all negative, that would return to the dates from which a phone moved the hub ahead.
    ways_back_s: list[float] = field(default_factory=list)


def _read_note(saved: str | None) -> _Belief | None:
    with suppress(ValueError, TypeError, KeyError, AttributeError):
        note = json.loads(saved or "")
        version = note.pop("version", 1)
        if version == 1:
            system_lead_s = note["system_offset_s"] - note["offset_s"]
            note["state"] = ClockState.PHONE if abs(system_lead_s) > STEP_TOLERANCE_S else ClockState.SYSTEM
            if note.pop("lost"):
                note["state"] = ClockState.LOST
            elif system_lead_s < -AGREES_WITHIN_S and not note["system_is_wrong"]:
                note["ways_back_s"] = [system_lead_s]
        if version <= NOTE_VERSION:
            return _Belief(ClockState(note.pop("state")), **note)
    return None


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
        self._witnesses = Witnesses()
        #: How far ahead a phone's readings are dated, while that keeps them from being used.
        self.unresolved_lead_s: float | None = None
        self.resume(None, None)

    def resume(self, saved: str | None, last_time: float | None) -> None:
        """Start from what `save` returned, and from the latest time in the journal."""
        wall, elapsed, boot_id = self._system.wall(), self.elapsed(), self._system.boot_id()
        earliest = (last_time or 0) + 0.002
        before = _read_note(saved) if self.speed == 1 else None
        if before and boot_id and before.boot_id == boot_id and elapsed + before.offset_s >= earliest - 1:
            self._belief = before
            return
        start = max(wall, earliest)
        behind = start - wall > STEP_TOLERANCE_S
        lost = self.speed == 1 and last_time is not None and (behind or not self._system.is_set())
        self._belief = _Belief(
            ClockState.LOST if lost else ClockState.SYSTEM,
            boot_id if self.speed == 1 else "",
            offset_s=start - elapsed,
            system_offset_s=wall - elapsed,
            since=round(start - 0.001, 3),
            system_is_wrong=lost,
            ways_back_s=before.ways_back_s if before and lost else [],
        )

    def save(self) -> str:
        return json.dumps({"version": NOTE_VERSION} | asdict(self._belief))

    def elapsed(self) -> float:
        """Seconds on a clock that is never corrected."""
        return self._system.monotonic() * self.speed

    def now(self) -> float:
        return self.elapsed() + self._belief.offset_s

    @property
    def offset_s(self) -> float:
        return self._belief.offset_s

    @property
    def state(self) -> ClockState:
        return self._belief.state

    @property
    def lost(self) -> bool:
        return self.state is ClockState.LOST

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
        before_history = self.lost and lead_s < -STEP_TOLERANCE_S
        belief.system_is_wrong = before_history and not self._system.is_set()
        if belief.system_is_wrong or self.elapsed() - self._vouched_at < VOUCHES_FOR_S:
            return None
        return self._enter(ClockState.SYSTEM, lead_s)

    def check_readings(self, name: str, times: Sequence[float], *, ends_low: bool = False) -> Correction | None:
        """Weigh the times that the phone `name` gave to one batch of new sensor readings."""
        if not (leads := self._leads(times)):
            return None
        lead_s = leads[-1]
        # One stray date is a bad record. Several, a reading's interval apart, are a phone's real clock.
        in_series = len(leads) > 1 and leads[-2] > AGREES_WITHIN_S and 0 < lead_s - leads[-2] < SERIES_GAP_S
        follows_series = in_series and self._is_unconfirmed()
        if not follows_series and any(abs(lead) <= AGREES_WITHIN_S for lead in leads):
            lead_s = 0.0
        cannot_wait = ends_low and not self._may_be_history(name)
        witness = self._witnesses.hear(name, lead_s, self.elapsed(), STEADY_WITHIN_S)
        move: tuple[ClockState, float] | None
        if lead_s == 0:
            move = ClockState.PHONE if self.lost else self.state, 0.0
        elif abs(lead_s - self.system_lead_s) <= AGREES_WITHIN_S and self._is_system_credible(lead_s):
            move = ClockState.SYSTEM, self.system_lead_s
        elif lead_s > 0 and (self.lost or follows_series):
            move = ClockState.PHONE, lead_s
        else:
            move = self._move_for(witness, cannot_wait)
        if move:
            self._vouched_at, self.unresolved_lead_s = self.elapsed(), None
            correction = self._enter(*move)
            self._witnesses.hear(name, 0.0, self.elapsed(), STEADY_WITHIN_S)
            return correction
        if lead_s > 0 and self.elapsed() - self._vouched_at > 2 * AGREES_WITHIN_S:
            self.unresolved_lead_s = lead_s
        return None

    def check_sticks(self, name: str, times: Sequence[float], *, ends_low: bool = False) -> Correction | None:
        """Finger sticks are often dated by hand, so it takes two, and they count only where nothing better does."""
        leads = self._leads(times)
        if not leads or abs(leads[-1]) <= AGREES_WITHIN_S:
            self._witnesses.pop(name, None)
            return None
        cannot_wait = ends_low and not self._may_be_history(name)
        move = self._move_for(self._witnesses.hear(name, leads[-1], self.elapsed(), STEADY_WITHIN_S), cannot_wait)
        return self._enter(*move) if move and self._is_unconfirmed() else None

    def _leads(self, times: Sequence[float]) -> list[float]:
        now = self.now()
        return sorted(time - now for time in times if time - now < MAX_LEAD_S) if self.speed == 1 else []

    def _is_unconfirmed(self) -> bool:
        return self.lost or (self.elapsed() - self._vouched_at >= VOUCHES_FOR_S and not self._system.is_set())

    def _is_system_credible(self, lead_s: float) -> bool:
        # Any backfill may happen to end at the date of a clock that is behind and was never set.
        return not self._belief.system_is_wrong and (lead_s > 0 or self._system.is_set())

    def _is_agreed_with(self, within_s: float) -> bool:
        return any(w.lead_s == 0 and self.elapsed() - w.heard_at < within_s for w in self._witnesses.values())

    def _may_be_history(self, name: str) -> bool:
        """Whether old dates from `name` would now be more like a backfill than like a clock that was put right."""
        before = self._witnesses.get(name)
        if before and before.lead_s == 0:
            # Another app that agreed minutes ago proves nothing: it may be on the same phone.
            return self._is_agreed_with(SEPARATE_S)
        is_piece = before is not None and before.lead_s < 0 and self.elapsed() - before.heard_at < BACKFILL_GAP_S
        return is_piece or self._is_agreed_with(STILL_AGREES_S)

    def _move_for(self, witness: Witness, cannot_wait: bool) -> tuple[ClockState, float] | None:
        """Where a source leads that has twice disagreed by the same amount, unless another agrees with the hub.

        A low `cannot_wait` for a second delivery, since it would pass for history until then.
        """
        is_steady = witness.deliveries >= 2 and not self._is_agreed_with(STILL_AGREES_S)
        if witness.lead_s > 0:
            return (ClockState.PHONE, witness.lead_s) if is_steady else None
        # A slow clock looks like a late upload, so the hub goes back only to a date that it has held before.
        for step_s in self._belief.ways_back_s if cannot_wait or (is_steady and witness.keeps_pace) else ():
            if self.lost and witness.lead_s >= step_s - AGREES_WITHIN_S:
                return ClockState.PHONE, witness.lead_s  # the power cut took an unknown part of the step
            if abs(witness.lead_s - step_s) <= AGREES_WITHIN_S:
                is_systems = abs(step_s - self.system_lead_s) <= STEP_TOLERANCE_S
                return ClockState.SYSTEM if is_systems else ClockState.PHONE, step_s
        return None

    def _enter(self, state: ClockState, seconds: float) -> Correction | None:
        """The only change of state. The date moves by `seconds`."""
        belief, was_lost = self._belief, self.lost
        seconds = round(seconds, 3) if abs(seconds) > STEP_TOLERANCE_S else 0.0
        belief.state = state
        if not seconds and not was_lost:
            return None
        if state is ClockState.SYSTEM:
            belief.ways_back_s = []
        elif not was_lost or seconds < 0:  # the date of a lost clock is none to return to
            steps_s = (step_s - seconds for step_s in (*belief.ways_back_s[: MAX_WAYS_BACK - 1], 0.0))
            belief.ways_back_s = [step_s for step_s in steps_s if step_s < -AGREES_WITHIN_S]
        # Going back, whatever an earlier boot stamped in what is now the future was wrong too.
        correction = Correction(min(belief.since, belief.since + seconds), seconds)
        belief.offset_s += seconds
        belief.since = round(belief.since + seconds, 3)
        belief.history_ran_ahead |= was_lost and seconds < 0
        self._witnesses.clear()
        self.unresolved_lead_s = None
        return correction
