"""Times rivals in turn, and prints how they compare."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass
class Rival:
    name: str
    #: Does the whole job once, and returns the CPU seconds that it took and its answer.
    run: Callable
    #: How many times faster ours should be, if that is set.
    goal: float | None = None
    #: The largest RMS difference from our answer that counts as agreement. None if it does another job.
    tolerance: float | None = None


@dataclass
class Race:
    title: str
    unit: str
    #: Times are given for one of this many repetitions in a run.
    count: int
    ours: Callable
    rivals: list[Rival]


def timed(job):
    def run():
        start = time.process_time()
        answer = job()
        return time.process_time() - start, answer

    return run


def _warm_seconds(run):
    """A short job is run until the caches are its own again, as they are for most of a long one."""
    # Answers are dropped at once, or each run would pay for fresh pages of memory.
    seconds = [run()[0]]
    while sum(seconds) < 0.02:
        seconds.append(run()[0])
    return min(seconds)


def hold(race, rounds):
    """Print the race's rows, and return the names of the rivals that disagree with us and of the goals missed."""
    runs = [race.ours, *(rival.run for rival in race.rivals)]
    ours_answer, *answers = (np.array(run()[1], np.float64) for run in runs)
    # Taking turns spreads any other load over all of them.
    seconds = [[_warm_seconds(run) for run in runs] for _ in range(rounds)]
    ours_us, *times_us = np.min(seconds, axis=0) / race.count * 1e6
    print(f"\n{race.title}\n  {'ours':46}{ours_us:10.3f} us")
    disagreeing, missed = [], []
    for rival, time_us, answer in zip(race.rivals, times_us, answers, strict=True):
        ratio, goal, agreement = time_us / ours_us, "", ""
        if rival.goal is not None:
            goal = f"goal {rival.goal:g}: {'met' if ratio >= rival.goal else 'MISSED'}"
            missed += [] if ratio >= rival.goal else [rival.name]
        if rival.tolerance is not None:
            difference = np.sqrt(np.mean((answer - ours_answer) ** 2))
            agrees = difference <= rival.tolerance
            agreement = f"{'agrees' if agrees else 'DISAGREES'}: {difference:.2g} {race.unit} RMS"
            disagreeing += [] if agrees else [rival.name]
        print(f"  {rival.name:46}{time_us:10.3f} us{ratio:8.2f}x  {goal:17}{agreement}".rstrip(), flush=True)
    return disagreeing, missed
