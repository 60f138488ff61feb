"""The model that the hub runs: the shipped one, or one installed in the state folder."""

import asyncio
import os
from functools import partial
from pathlib import Path

from edge.daemon.hub import Hub
from edge.errors import InputError, ModelError
from edge.journal.store import sync_folder
from edge.model import Model, load_model, load_model_or_fallback
from edge.model.loading import model_from_bytes

INSTALLED, INCOMING, PREVIOUS = "model.gem", "model.incoming.gem", "model.previous.gem"


def load_hub_model(state_dir: Path) -> tuple[Model, str | None]:
    """The best model that works, and what the user must be told about any that does not."""
    problem = None
    if os.path.exists(state_dir / INSTALLED):
        try:
            return load_model(state_dir / INSTALLED), None
        except (ModelError, OSError) as error:
            problem = f"The shipped model runs in place of the installed one: {error}"
    model, shipped_problem = load_model_or_fallback()
    return model, shipped_problem or problem


async def install_model(hub: Hub, data: bytes | None) -> Model:
    """Change to the model in `data`, or with None to the shipped one. If it fails any test, nothing changes."""
    folder = hub.config.state_dir
    incoming, installed = folder / INCOMING, folder / INSTALLED

    def commit() -> None:
        if installed.exists():
            (folder / PREVIOUS).write_bytes(installed.read_bytes())
        if data is None:
            installed.unlink(missing_ok=True)
        else:
            with incoming.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            incoming.replace(installed)
        sync_folder(folder)

    try:
        model = await asyncio.to_thread(load_model if data is None else partial(model_from_bytes, data))
        await hub.use_model(model, commit)
    except (InputError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"the model was not installed, and the old one goes on: {cause}") from None
    hub.faults.report("model", None)
    return model
