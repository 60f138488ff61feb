"""A pipeline's state as bytes. It is a cache and no stored format: any other build refuses it."""

import base64
import functools
import hashlib
import json
import zlib
from dataclasses import astuple
from pathlib import Path

import numpy as np

from edge.alerts.policy import AlertPolicy
from edge.alerts.types import AlertSettings
from edge.core import _core
from edge.errors import InputError
from edge.events import Event, Kind
from edge.model.types import Model
from edge.pipeline.forecaster import Checkpoint
from edge.pipeline.stick_record import StickRecord
from edge.pipeline.timeline import Timeline
from edge.pipeline.track_record import SavedRecord

_DIGEST_BYTES = 32


@functools.cache
def _build() -> bytes:
    """A digest of the code whose state this is."""
    package = Path(__file__).parents[1]
    files = [Path(_core.__file__), *sorted(package.glob("pipeline/*.py")), *sorted(package.glob("alerts/*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _seal(body: bytes, model: Model, settings: AlertSettings) -> bytes:
    owner = f"{model.checksum} {model.runtime} {settings}".encode()
    return hashlib.sha256(_build() + owner + body).digest()


def save(model: Model, settings: AlertSettings, now: float, timeline: Timeline, policy: AlertPolicy) -> bytes:
    start, checkpoint = timeline.start
    state = {
        "now": now,
        "start": start,
        "tracker": base64.b64encode(checkpoint.tracker).decode(),
        "network_states": [each.tolist() for each in checkpoint.network_states],
        "record": astuple(checkpoint.record),
        "sticks": astuple(checkpoint.sticks),
        "events": [[astuple(each) for each in (entry.event, *entry.copies)] for entry in timeline.entries],
        "policy": policy.save(),
    }
    body = zlib.compress(json.dumps(state).encode(), 1)
    return _seal(body, model, settings) + body


def load(saved: bytes, model: Model, settings: AlertSettings, timeline: Timeline, policy: AlertPolicy) -> float:
    """Fill `timeline` and `policy`, and return the time of saving."""
    body = saved[_DIGEST_BYTES:]
    if saved[:_DIGEST_BYTES] != _seal(body, model, settings):
        raise InputError("the saved state is damaged, or is from another release, model or settings")
    state = json.loads(zlib.decompress(body))
    checkpoint = Checkpoint(
        base64.b64decode(state["tracker"]),
        tuple(np.array(each, np.float32) for each in state["network_states"]),
        SavedRecord(*state["record"]),
        StickRecord(*state["sticks"]),
    )
    groups = [[Event(time, Kind(kind), *rest) for time, kind, *rest in group] for group in state["events"]]
    timeline.resume(state["start"], checkpoint, groups)
    policy.restore(state["policy"])
    return float(state["now"])
