"""Ridge regression of the change in glucose, by scikit-learn."""

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from edge.scoring.arrays import Floats
from training_export.comparison import features
from training_export.comparison.method import Method, Training, in_chunks
from training_export.comparison.person import Person, Rows
from training_export.comparison.streams import DAY_S


def _inputs(person: Person, rows: Rows) -> Floats:
    """The trees' table, with the clock as waves, which a line can use."""
    table = features.table(person, rows, [group for group in features.GROUPS if group != "clock"])
    angles = 2 * np.pi * (person.clock_s[rows, None] / DAY_S % 1) * [1, 2, 3]
    return np.column_stack([np.nan_to_num(table), np.isnan(table), np.sin(angles), np.cos(angles)])


class RidgeRegression(Method):
    def fit(self, training: Training) -> None:
        examples = training.examples(_inputs, 400_000)
        self._model = make_pipeline(StandardScaler(), Ridge(alpha=100))
        self._model.fit(examples.inputs.astype(np.float64), examples.changes)

    def forecast(self, person: Person, rows: Rows) -> Floats:
        return person.glucose[rows, None] + in_chunks(lambda *at: self._model.predict(_inputs(*at)), person, rows)

    def size_bytes(self) -> int:
        scaler, ridge = self._model
        return sum(each.nbytes for each in (scaler.mean_, scaler.scale_, ridge.coef_, ridge.intercept_))
