"""The files behind a path, within limits of size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from edge.errors import InputError


@dataclass(frozen=True)
class InputFile:
    label: str
    open: Callable[[], IO[bytes]]

    def start(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)


def files_at(path: Path) -> Iterator[InputFile]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    yield InputFile(str(path), lambda: path.open("rb"))
