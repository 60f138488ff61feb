"""Made-up people, whose glucose swings so regularly that a small network learns it in seconds."""

import numpy as np
import pytest

from edge import Event, Kind
from edge.recordings import write_event_log
from tests.scenario import START


@pytest.fixture(scope="session")
def make_person(tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")

    def make(seed, days=3, period_min=300):
        minutes = np.arange(0, days * 1440, 5)
        noise = np.random.default_rng(seed).normal(0, 2, len(minutes))
        glucose = np.rint(130 + 70 * np.sin(2 * np.pi * minutes / period_min + seed) + noise)
        path = folder / f"person-{seed}-{days}-{period_min}.csv"
        write_event_log(path, (Event(START + 60.0 * m, Kind.CGM, g) for m, g in zip(minutes, glucose, strict=True)))
        return str(path)

    return make
