"""The linear forecast for everyone, from which csrc/personal_fit.c learns each person's departure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from training_export.filters.start import FIT_INPUTS
from training_export.people import SCORED_POINTS, Person

# A person's own record outweighs everyone's after about this long.
_PRIOR_MINUTES = 7 * 1440


def fit_common_line(people: Sequence[Person]) -> dict[str, Any]:
    inputs = np.concatenate([person.inputs[:, FIT_INPUTS] for person in people], dtype=np.float64)
    changes = np.concatenate([person.changes[:, SCORED_POINTS] for person in people], dtype=np.float64)
    known = np.isfinite(changes).all(axis=1)
    inputs, changes = inputs[known], changes[known]
    count = max(len(inputs), 1)
    power = np.maximum((inputs**2).sum(axis=0) / count, 1e-3)
    common = np.linalg.solve(inputs.T @ inputs / count + np.diag(1e-3 * power), inputs.T @ changes / count)
    return {"common": common.T.tolist(), "penalty": (_PRIOR_MINUTES * power).tolist()}
