import pytest
from threadpoolctl import threadpool_limits

from tests.comparison.people import life, person_of
from training_export.comparison.method import Training


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Threads that spin make small arrays slow on a busy machine."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def training():
    people = [person_of(life(seed, 1.5, every)) for seed, every in enumerate([5, 5, 15])]
    return Training(people, effort=0.002)
