"""EPM-SVR, the rival in Mirshekarian and others (EMBC 2017): support vector regression on a physiological state."""

from copy import copy
from dataclasses import astuple, replace
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from edge.scoring.arrays import Floats
from training_export.comparison.method import Examples, Method, Training, scorable_count
from training_export.comparison.person import Person, Rows
from training_export.comparison.physiology import Physiology

#: How far a fitted constant may move from its first guess. Every rate stays under 1 a minute.
_FREEDOM = np.log(10)
_COSTS, _GAMMAS = (10.0, 50.0, 250.0), (0.005, 0.02, 0.08)
_WEEK_READINGS = 2016


def _scorable_stretch(person: Person, readings: int) -> Person:
    """Some readings from the middle of the recording, of which at least one can be scored."""
    rows = np.flatnonzero(np.isfinite(person.truth()).all(axis=1))
    start = int(rows[max(0, (len(rows) - readings) // 2)])
    return person.part(start, max(start + readings, person.row_at(person.times[start] + 125 * 60) + 1))


class PhysiologicalFilter(Method):
    """The filter alone, run ahead. Its constants are fitted to the training people's forecast errors."""

    physiology = Physiology()

    def fit(self, training: Training) -> None:
        spaced = training.people[:: -(-len(training.people) // training.scaled(20))]
        stretches = [_scorable_stretch(person, training.scaled(300, least=60)) for person in spaced]
        truth = np.concatenate([each.truth() for each in stretches])
        guess = np.array(astuple(Physiology()))

        def errors(logs: Floats) -> Floats:
            model = Physiology(*(guess * np.exp(logs)).tolist())
            ahead = np.concatenate([model.run_ahead(each, model.filtered(each)) for each in stretches])
            # The constants are not all identifiable, so each is also drawn to its first guess.
            return np.concatenate([np.nan_to_num((ahead - truth) / [25, 40, 55]).ravel(), 3 * logs])

        steps = min(training.scaled(8), 30)
        best = least_squares(errors, np.full(len(guess), 0.1), bounds=(-_FREEDOM, _FREEDOM), max_nfev=steps)
        self.physiology = Physiology(*(guess * np.exp(best.x)).tolist())

    def state_and_outlook(self, person: Person, rows: Rows) -> Floats:
        """The five numbers of the state, then the change that it leads to at each horizon."""
        person, rows = person.lead_up(rows, days=0.5)
        states = self.physiology.filtered(person)
        changes = self.physiology.run_ahead(person, states) - person.glucose[:, None]
        return np.column_stack([states, changes])[rows]

    def forecast(self, person: Person, rows: Rows) -> Floats:
        return person.glucose[rows, None] + self.state_and_outlook(person, rows)[:, 5:]

    def size_bytes(self) -> int:
        return 8 * len(astuple(self.physiology))


class _Regressions:
    def __init__(self, examples: Examples, scaler: StandardScaler, cost: float, gamma: float) -> None:
        self._scaler = scaler
        inputs = scaler.transform(examples.inputs)
        self.machines = [SVR(C=cost, gamma=gamma, epsilon=10).fit(inputs, each) for each in examples.changes.T]

    def changes(self, inputs: Floats) -> Floats:
        return np.column_stack([machine.predict(self._scaler.transform(inputs)) for machine in self.machines])


class EpmSvr(PhysiologicalFilter):
    """Trained on the person's past week; in the first, on as many of other people's readings."""

    adapts_every_days = 7

    def fit(self, training: Training) -> None:
        super().fit(training)
        readings = 2 * min(training.scaled(_WEEK_READINGS, least=100), _WEEK_READINGS)
        stretches = [_scorable_stretch(person, readings) for person in training.people]
        general = replace(training, people=stretches).examples(self.state_and_outlook, _WEEK_READINGS)
        self._scaler = StandardScaler().fit(general.inputs)

        # The kernel's settings are those by which one week of a training person best forecasts the next.
        weeks = []
        for stretch in stretches[1::6]:
            halves = stretch.part(0, len(stretch) // 2), stretch.part(len(stretch) // 2, len(stretch))
            if all(map(scorable_count, halves)):
                weeks.append([self._week(replace(training, people=[half])) for half in halves])

        def error(settings: tuple[float, float]) -> float:
            errors = (_Regressions(a, self._scaler, *settings).changes(b.inputs) - b.changes for a, b in weeks)
            return sum(float(np.sqrt(np.mean(each**2, axis=0)).sum()) for each in errors)

        self._settings = min(product(_COSTS, _GAMMAS), key=error)
        self._regressions = _Regressions(general, self._scaler, *self._settings)

    def _week(self, own: Training) -> Examples:
        return own.examples(self.state_and_outlook, _WEEK_READINGS)

    def adapted(self, past: Training) -> Method:
        week = past.people[0].last_days(7)
        if scorable_count(week) < 200:
            return self
        own = copy(self)
        own._regressions = _Regressions(self._week(replace(past, people=[week])), self._scaler, *self._settings)
        return own

    def forecast(self, person: Person, rows: Rows) -> Floats:
        return person.glucose[rows, None] + self._regressions.changes(self.state_and_outlook(person, rows))

    def size_bytes(self) -> int:
        machines = self._regressions.machines
        return super().size_bytes() + sum(each.support_vectors_.nbytes + each.dual_coef_.nbytes for each in machines)
