"""Output files that appear whole or not at all."""

import contextlib
import os
import secrets
from pathlib import Path
from types import TracebackType
from typing import Self, TextIO


class StagedFiles:
    """Files are written under hidden names, and take their real ones only once every one of them is complete."""

    def __init__(self) -> None:
        self._staged: list[tuple[TextIO, Path, Path]] = []

    def open(self, path: Path) -> TextIO:
        path.parent.mkdir(parents=True, exist_ok=True)
        hidden = path.with_name(f".edge-replay-{secrets.token_hex(6)}.part")
        try:
            file = hidden.open("x", encoding="utf-8", newline="")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        self._staged.append((file, hidden, path))
        return file

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        try:
            if error is None:
                for file, _hidden, _path in self._staged:
                    file.flush()
                    os.fsync(file.fileno())
                    file.close()
                for _file, hidden, path in self._staged:
                    hidden.replace(path)
        finally:
            for file, hidden, _path in self._staged:
                # On a full disk, closing fails as well; the first error is the one to report.
                with contextlib.suppress(OSError):
                    file.close()
                hidden.unlink(missing_ok=True)
