"""Progress bars on standard error."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")
R = TypeVar("R")


def for_each(job: Callable[[T], R], items: Sequence[T], label: str, unit: str) -> list[R]:
    """The bar is closed before an error leaves, so that the error's message comes last and on its own line."""
    with tqdm(total=len(items), desc=label, unit=unit, mininterval=1) as bar:
        results = []
        for item in items:
            results.append(job(item))
            bar.update()
    return results
