"""The multi-scale, multi-lag LSTM (Yang and others, KDH 2020). outliers.py and gaps.py hold its rules for data."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from edge.scoring.arrays import Floats
from training_export.comparison import gaps, networks
from training_export.comparison.method import Examples, Method, Training, in_chunks
from training_export.comparison.outliers import OutlierRule
from training_export.comparison.person import STEP_S, Person, Rows
from training_export.comparison.streams import DAY_S

_HISTORY_STEPS = 36
_STRIDES = (1, 2, 3)
_GLUCOSE, _TIME, _BASAL, _BOLUS, _CARBS = range(5)


def scaled_history(person: Person, rows: Rows) -> Floats:
    edges = person.lag_times(rows, _HISTORY_STEPS + 1)
    at = edges[:, 1:]
    step_of_day = (at + (person.clock_s - person.times)[rows, None]) % DAY_S / STEP_S
    channels = [
        gaps.filled_history(person, rows, _HISTORY_STEPS) / 100,
        step_of_day / 100,
        gaps.filled_basal(person, at) / 12,
        person.bolus.between(edges),
        person.carbs.between(edges) / 10,
    ]
    return np.stack(channels, axis=-1, dtype=np.float32)


class MultiScale(networks.Network):
    def __init__(self, columns: slice, points: int, dose_lags: tuple[int, ...], meal_lags: tuple[int, ...]) -> None:
        super().__init__()
        self.columns, self._points = columns, points
        self._lags = [(channel, lag) for channel in (_BASAL, _BOLUS) for lag in dose_lags]
        self._lags += [(_CARBS, lag) for lag in meal_lags]
        self.scales = nn.ModuleList(nn.LSTM(2, points, batch_first=True) for _ in _STRIDES)
        self.lags = nn.ModuleList(nn.LSTM(2, points, batch_first=True) for _ in self._lags)
        self.joint = nn.LSTM(len(_STRIDES) * points + len(self._lags), 256, batch_first=True)
        outputs = len(networks.USUAL_CHANGE_MGDL[columns])
        self.head = nn.Sequential(
            *(nn.Linear(256, 256), nn.ReLU(), nn.Dropout(0.2)),
            *(nn.Linear(256, 64), nn.ReLU(), nn.Dropout(0.1)),
            nn.Linear(64, outputs),
        )

    def glucose_scales(self, inputs: Tensor) -> list[Tensor]:
        """A sequence for each stride, each ending at the reading."""
        return [inputs[:, -1 - stride * (self._points - 1) :: stride, _GLUCOSE] for stride in _STRIDES]

    def forward(self, inputs: Tensor) -> Tensor:
        branches = []
        for layer, glucose in zip(self.scales, self.glucose_scales(inputs), strict=True):
            # The paper gives the level alone, and has the epochs to learn to subtract.
            rise = 10 * glucose.diff(prepend=glucose[:, :1])
            branches.append(layer(torch.stack([glucose, rise], dim=-1))[0])
        # A branch has as many units as a scale has points, so its last output is one more sequence of that length.
        for layer, (channel, lag) in zip(self.lags, self._lags, strict=True):
            branches.append(layer(inputs[:, -lag:, [channel, _TIME]])[0][:, -1, :, None])
        changes: Tensor = self.head(self.joint(torch.cat(branches, dim=-1))[0][:, -1])
        return changes


class MsLstm(Method):
    def fit(self, training: Training) -> None:
        self._outliers = OutlierRule.fitted(training)
        fitted, held_out = map(self._examples, training.split(), (200_000, 4000))
        networks.start(training.seed)
        # The paper stops at 60 minutes, so that network has a second output for 120.
        self._networks = [
            MultiScale(slice(0, 1), 7, (8, 16, 24), (8, 16, 24)),
            MultiScale(slice(1, 3), 9, (12, 24, 36), (10, 20, 30)),
        ]
        rates = networks.falling(0.003, training.scaled(1200, least=2))
        for network in self._networks:
            networks.descend(network, torch.optim.Adam(network.parameters()), "root", fitted, rates, 192, held_out)

    def _cleaned(self, person: Person) -> Person:
        return replace(person, glucose=self._outliers.clipped(person.times, person.glucose))

    def _examples(self, training: Training, count: int) -> Examples:
        """The truth is as it was read, and the change to it is from the clipped reading."""
        examples = training.examples(lambda person, rows: scaled_history(self._cleaned(person), rows), count)
        return replace(examples, now=100 * examples.inputs[:, -1, _GLUCOSE, None])

    def _changes(self, cleaned: Person, rows: Rows) -> Floats:
        inputs = scaled_history(cleaned, rows)
        return np.column_stack([network.changes_mgdl(inputs) for network in self._networks])

    def forecast(self, person: Person, rows: Rows) -> Floats:
        cleaned = self._cleaned(person)
        forecasts = cleaned.glucose[rows, None] + in_chunks(self._changes, cleaned, rows)
        held = gaps.ends_long_gap(person, rows)[:, None]
        return np.clip(np.where(held, person.glucose[rows, None], forecasts), 40, 400)

    def size_bytes(self) -> int:
        return sum(network.size_bytes() for network in self._networks)
