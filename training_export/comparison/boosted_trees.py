"""XGBoost, a model for each horizon (Midroni and others, KDH 2018)."""

from collections.abc import Sequence

import numpy as np
import xgboost

from edge.scoring.arrays import Floats
from training_export.comparison import features
from training_export.comparison.method import Method, Training, in_chunks, scorable_count
from training_export.comparison.person import Person, Rows

_SETTINGS = {"eta": 0.07, "subsample": 0.7, "colsample_bytree": 0.7, "max_bin": 64, "nthread": 1}


class BoostedTrees(Method):
    examples, trees, depth, least_in_leaf = 400_000, 250, 7, 100

    def __init__(self, groups: Sequence[str] = features.GROUPS) -> None:
        self._groups = groups
        self._boosters: list[xgboost.Booster] = []

    def _inputs(self, person: Person, rows: Rows) -> Floats:
        return features.table(person, rows, self._groups)

    def fit(self, training: Training) -> None:
        examples = training.examples(self._inputs, self.examples)
        # To forecast a change and add the reading would give glucose back to a model that is meant to lack it.
        targets = examples.changes if "glucose" in self._groups else examples.truth
        settings = _SETTINGS | {"max_depth": self.depth, "min_child_weight": self.least_in_leaf, "seed": training.seed}
        data = xgboost.DMatrix(examples.inputs, nthread=1)
        self._boosters = []
        for target in targets.T:
            data.set_label(target)
            self._boosters.append(xgboost.train(settings, data, min(training.scaled(self.trees, 10), 2 * self.trees)))

    def _predict(self, person: Person, rows: Rows) -> Floats:
        inputs = self._inputs(person, rows)
        return np.column_stack([booster.inplace_predict(inputs) for booster in self._boosters])

    def forecast(self, person: Person, rows: Rows) -> Floats:
        predicted = in_chunks(self._predict, person, rows)
        return predicted + person.glucose[rows, None] if "glucose" in self._groups else predicted

    def size_bytes(self) -> int:
        return sum(len(booster.save_raw()) for booster in self._boosters)


class _OwnTrees(BoostedTrees):
    examples, trees, depth, least_in_leaf = 16_000, 80, 4, 30


class PersonalTrees(BoostedTrees):
    """As in the paper, from up to eight weeks of the person's own data. Other people's serve until there is any."""

    adapts_every_days = 14

    def adapted(self, past: Training) -> Method:
        recent = past.people[0].last_days(56)
        if scorable_count(recent) < 500:
            return self
        own = _OwnTrees()
        own.fit(Training([recent], past.effort, past.seed))
        return own
