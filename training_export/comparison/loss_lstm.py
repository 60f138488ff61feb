"""An LSTM under a choice of loss (Midroni and others, KDH 2018). All else is equal, down to the order of batches."""

import numpy as np
import torch

from edge.scoring.arrays import Floats
from training_export.comparison import networks
from training_export.comparison.method import Method, Training, in_chunks
from training_export.comparison.person import Person, Rows
from training_export.comparison.small_lstm import Recurrent, history

_HISTORY_STEPS = 25


def _inputs(person: Person, rows: Rows) -> Floats:
    """Two hours of glucose, doses and meals, and the first difference of glucose in 10 mg/dL."""
    steps = history(person, rows, _HISTORY_STEPS + 1)
    return np.concatenate([steps[:, 1:], 10 * np.diff(steps[..., :1], axis=1)], axis=-1)


class LossLstm(Method):
    def __init__(self, loss: str) -> None:
        self._loss = loss

    def fit(self, training: Training) -> None:
        fitted, held_out = training.split()
        networks.start(training.seed)
        self._network = Recurrent("lstm", inputs=5, units=32)
        networks.descend(
            self._network,
            torch.optim.Adam(self._network.parameters()),
            self._loss,
            fitted.examples(_inputs, 250_000),
            networks.falling(0.005, training.scaled(2500, least=2)),
            256,
            held_out.examples(_inputs, 12_000),
        )

    def forecast(self, person: Person, rows: Rows) -> Floats:
        changes = in_chunks(lambda *at: self._network.changes_mgdl(_inputs(*at)), person, rows)
        return person.glucose[rows, None] + changes

    def size_bytes(self) -> int:
        return self._network.size_bytes()
