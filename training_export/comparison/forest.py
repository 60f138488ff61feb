"""A random forest on the inputs of the boosted trees, by scikit-learn (Midroni and others, KDH 2018)."""

import pickle

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from edge.scoring.arrays import Floats
from training_export.comparison import features
from training_export.comparison.method import Method, Training, in_chunks
from training_export.comparison.person import Person, Rows


class Forest(Method):
    def fit(self, training: Training) -> None:
        examples = training.examples(features.table, 400_000)
        # One forest serves all horizons, and unscaled, the furthest would choose every split.
        self._scales = np.maximum(examples.changes.std(axis=0), 1)
        self._forest = RandomForestRegressor(
            training.scaled(80, least=3),
            min_samples_leaf=15,
            max_features=0.33,
            max_samples=min(len(examples.inputs), 60_000),
            random_state=training.seed,
        ).fit(examples.inputs, examples.changes / self._scales)

    def forecast(self, person: Person, rows: Rows) -> Floats:
        changes = in_chunks(lambda *at: self._forest.predict(features.table(*at)) * self._scales, person, rows)
        return person.glucose[rows, None] + changes

    def size_bytes(self) -> int:
        return len(pickle.dumps(self._forest))
