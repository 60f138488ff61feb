"""The interface of every method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.scoring.arrays import Floats
from training_export.comparison.person import Person, Rows

_CHUNK_ROWS = 1024
_HOLD_OUT_EVERY = 6
#: Makes a method's inputs, with an entry for each row.
Inputs = Callable[[Person, Rows], Floats]


@dataclass(frozen=True, slots=True)
class Examples:
    inputs: Floats
    #: A column a horizon; NaN where nothing was read.
    truth: Floats
    #: The reading at which the forecast is made, as one column.
    now: Floats

    @property
    def changes(self) -> Floats:
        return self.truth - self.now


@dataclass(frozen=True, slots=True)
class Training:
    people: Sequence[Person]
    #: Scales the numbers of examples, trees and updates. At 1 the whole comparison suits two cores.
    effort: float = 1.0
    seed: int = 0

    def scaled(self, count: int, least: int = 1) -> int:
        return max(least, round(count * self.effort))

    def split(self) -> tuple["Training", "Training"]:
        """People to fit on, and others by whom to choose a setting or a stopping point."""
        fitted = [person for number, person in enumerate(self.people) if number % _HOLD_OUT_EVERY != 1]
        return replace(self, people=fitted), replace(self, people=self.people[1::_HOLD_OUT_EVERY])

    def examples(self, inputs: Inputs, count: int) -> Examples:
        """About `count` at full effort. As in the score, every person weighs the same, if they have the readings."""
        random = np.random.default_rng(self.seed)
        share = -(-self.scaled(count, least=200) // len(self.people))
        parts = []
        for person in self.people:
            truth = person.truth()
            rows = np.sort(random.permutation(np.flatnonzero(np.isfinite(truth).all(axis=1)))[:share])
            if len(rows):
                parts.append((inputs(person, rows).astype(np.float32), truth[rows], person.glucose[rows, None]))
        return Examples(*map(np.concatenate, zip(*parts, strict=True)))


class Method(ABC):
    #: How often `adapted` is called, for a method that is fitted to each person.
    adapts_every_days: float | None = None

    def fit(self, training: Training) -> None:  # noqa: B027 (some methods have nothing to learn)
        """Learn from other people than those who are scored."""

    def adapted(self, past: Training) -> "Method":
        """A copy fitted to the one person in `past`, whose readings all precede the forecasts that it will make."""
        return self

    @abstractmethod
    def forecast(self, person: Person, rows: Rows) -> Floats:
        """Glucose at each horizon, for each row, from nothing later than that row. NaN holds the reading."""

    @abstractmethod
    def size_bytes(self) -> int:
        """Of the fitted model."""


def in_chunks(forecast: Inputs, person: Person, rows: Rows) -> Floats:
    """Keeps the memory for inputs small, however long the recording."""
    return np.concatenate([forecast(person, rows[at : at + _CHUNK_ROWS]) for at in range(0, len(rows), _CHUNK_ROWS)])


def scorable_count(person: Person) -> int:
    """How many readings have a truth at every horizon."""
    return int(np.isfinite(person.truth()).all(axis=1).sum())
