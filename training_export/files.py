"""Writing a result so that a failure leaves the old file whole."""

import os
from pathlib import Path

from edge.errors import InputError


def check_writable(path: Path, inputs: list[Path]) -> None:
    """Call this before the long work, and not after it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the file to write")
    if any(each.resolve() == path.resolve() for each in inputs):
        raise InputError(f"{path} is an input, and would be overwritten")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path.parent} cannot be written to")


def write_whole(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
