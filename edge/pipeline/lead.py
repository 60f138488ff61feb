"""Which sensor the forecast follows. Two that overlap differ by tens of mg/dL, which would read as wild swings."""

import math
from dataclasses import dataclass, field, replace

from edge.alerts.readings import (
    COPY_WITHIN_S,
    LONGEST_INTERVAL_S,
    MAX_SENSORS,
    NOISE_MGDL,
    SETTLES_S,
    could_follow,
    others_in_turn,
)
from edge.alerts.sensor import Run

_OVERDUE_S = 90.0
# Two routes that carry one sensor agree this well, and either can fill the other's gap at once.
_AGREE_MGDL = 3.0
_NO_RUN, _UNSEEN = Run(), (-math.inf, 0.0, 0.0)
_MOST_RECENT, _TURNS_WITHIN_S = 17, 16 * 60.0


@dataclass(slots=True)
class Lead:
    """It keeps to one sensor until that misses a reading or freezes."""

    source: str = ""
    time: float = -math.inf
    mgdl: float = 0.0
    rate_mgdl_per_min: float = 0.0
    gaps_s: tuple[float, float] = (LONGEST_INTERVAL_S, 300.0)
    runs: dict[str, Run] = field(default_factory=dict)
    #: For each other sensor, the time and value of its last reading, and how far above the followed one that lay.
    others: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    #: The last times and values under the followed name, those left aside too.
    recent: tuple[tuple[float, float], ...] = ()
    turn_taken_at: float = -math.inf

    def copy(self) -> "Lead":
        return replace(self, runs=dict(self.runs), others=dict(self.others))

    def follow(self, source: str, time: float, mgdl: float) -> float | None:
        """None to leave the reading aside; else how much higher its sensor reads than the one followed so far."""
        gap_s, step_mgdl = time - self.time, 0.0
        is_another = self._shares_the_name(time, mgdl) if source == self.source else self._is_beside(source, time)
        run = self.runs.pop(source, _NO_RUN)
        # Another sensor under the same name does not end a run.
        is_between = (is_another and source == self.source) or (time - run.until < SETTLES_S and run.is_slow)
        self.runs[source] = run = run if is_between and mgdl != run.mgdl else run.extended(time, mgdl)
        if len(self.runs) > MAX_SENSORS:
            oldest = next(iter(self.runs))
            del self.runs[oldest]
            self.others.pop(oldest, None)
        if run.length > 1 and mgdl == run.mgdl and run.is_frozen:
            return None
        if is_another:
            self.others[source] = time, mgdl, mgdl - self.mgdl - self.rate_mgdl_per_min * gap_s / 60
            return None
        if source != self.source or self.others:
            step_mgdl = self._step_mgdl(source, time, mgdl)
        if gap_s <= LONGEST_INTERVAL_S:
            self.gaps_s = self.gaps_s[1], gap_s
        self.source, self.time, self.mgdl = source, time, mgdl
        return step_mgdl

    def is_silent(self, time: float) -> bool:
        return time - self.time > min(self.gaps_s) + _OVERDUE_S

    def _is_beside(self, source: str, time: float) -> bool:
        """Whether a sensor of another name is to be left aside."""
        interval_s, gap_s = min(self.gaps_s), time - self.time
        agrees = source in self.others and abs(self.others[source][2]) <= _AGREE_MGDL
        return gap_s <= (max(interval_s - COPY_WITHIN_S, COPY_WITHIN_S) if agrees else interval_s + _OVERDUE_S)

    def _shares_the_name(self, time: float, mgdl: float) -> bool:
        """Another sensor under this name comes out of turn with a value out of reach, or keeps taking turns."""
        earlier, gap_s = self.recent, time - self.time
        self.recent = (*earlier[-_MOST_RECENT:], (time, mgdl))
        if abs(mgdl - self.mgdl) <= NOISE_MGDL:
            return False
        others = others_in_turn(earlier, time, mgdl)
        if self.mgdl in others and all(abs(mgdl - each) > NOISE_MGDL for each in others):
            # One sensor's noise, or a scan between its readings, can do that once.
            before, self.turn_taken_at = self.turn_taken_at, time
            if time - before <= _TURNS_WITHIN_S:
                return True
        # A faster sensor that has been left aside twice since the last turn stays aside until the next.
        aside = [value for at, value in earlier if at > self.time]
        if len(aside) > 1 and abs(mgdl - aside[-1]) <= NOISE_MGDL and gap_s < min(self.gaps_s) - COPY_WITHIN_S:
            return True
        is_out_of_turn = min(self.gaps_s) >= SETTLES_S or gap_s < COPY_WITHIN_S
        return is_out_of_turn and not could_follow(self.mgdl, mgdl, gap_s)

    def _step_mgdl(self, source: str, time: float, mgdl: float) -> float:
        seen_at, other_mgdl, above_mgdl = self.others.pop(source, _UNSEEN)
        is_handover = (
            source != self.source
            or (
                time - self.time > max(self.gaps_s) + _OVERDUE_S
                and abs(mgdl - other_mgdl) < abs(mgdl - self.mgdl)
                # One odd reading is a scan or a glitch, and no sensor.
                and sum(abs(each - other_mgdl) <= NOISE_MGDL for _, each in self.recent[:-1]) > 1
            )
        )
        if is_handover:
            self.others.clear()
        return above_mgdl if is_handover and time - seen_at <= LONGEST_INTERVAL_S else 0.0
