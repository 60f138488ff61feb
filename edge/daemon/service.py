"""Joins the daemon's parts, runs them, and stops them in order."""

import asyncio
import fcntl
import logging
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from edge.contracts.errors import InputError
from edge.contracts.hub import Handler, HubAccess, Json
from edge.daemon import systemd
from edge.daemon.config import Config
from edge.daemon.control import serve_control
from edge.daemon.requests import handlers_for
from edge.daemon.route_runner import RouteRunner
from edge.daemon.source_runner import SourceRunner
from edge.daemon.upkeep import Upkeep
from edge.hub import restart
from edge.hub.actions import HubActions
from edge.hub.clock import HubClock, SystemClock
from edge.hub.hub import Hub
from edge.hub.models import install_model, load_hub_model
from edge.hub.tokens import Tokens
from edge.hub.view import HubView
from edge.journal.schema import FILE_NAME
from edge.journal.writer import JournalWriter
from edge.pipeline import Output

log = logging.getLogger(__name__)

LISTEN_TIMEOUT_S = 5.0
STOP_TIMEOUT_S = 5.0


class Daemon:
    def __init__(self, config: Config, clock: HubClock, *, log_alerts: bool = False) -> None:
        model, self._model_problem = load_hub_model(config.state_dir)
        self.config = config
        self.hub = hub = Hub(config, config.routes, clock, JournalWriter(config.state_dir / FILE_NAME), model)
        self.view, self.actions = HubView(hub), HubActions(hub)
        access = HubAccess(self.view, self.actions)
        self.sources = [SourceRunner(source, hub, access) for source in config.sources]
        self.routes = [RouteRunner(route, hub, access, self._offer) for route in config.routes]
        self.upkeep = Upkeep(hub, self.view, self.sources, self.routes)
        #: The commands of the control socket, by name.
        self.handlers = handlers_for(self.view, self.actions, config.routes, partial(install_model, hub))
        self.handlers["token"] = Tokens(hub.archive).handle
        self.ready = asyncio.Event()
        self._log_alerts = log_alerts
        self.view.extras |= {
            "sources": lambda: [source.describe() for source in self.sources],
            "phone": lambda: None,
            "routes": lambda: [route.describe() for route in self.routes],
            "can_wake": lambda: any(route.describe()["can_wake"] for route in self.routes),
        }
        hub.listeners.append(self._log)
        hub.clock_listeners += [source.reconnect for source in self.sources]

    def _offer(self, name: str, describe: Callable[[], Json], handle: Handler) -> None:
        self.view.extras[name], self.handlers[name] = describe, handle

    def _log(self, output: Output) -> None:
        for alert in output.alerts:
            # The system's log has more readers than the journal has, so it gets no health data.
            log.log(
                logging.INFO if self._log_alerts else logging.DEBUG, "%s %s: %s", alert.kind, alert.state, alert.message
            )

    async def run(self, stop: asyncio.Event) -> None:
        hub, config = self.hub, self.config
        with _sole_use_of(config.state_dir):
            systemd.leave_last_resort(config)
            expects_sensor = config.alerts.expect_sensor and any(each.streams_glucose for each in config.sources)
            await restart.start(hub, expects_sensor=expects_sensor)
            # It may last for months, as on a platform with no runtime, so it must not ring for ever.
            hub.faults.report("model", self._model_problem, until_snoozed=True)
            # If one of these raises, the daemon ends and systemd restarts it.
            jobs = [self.upkeep.run(), *(each.run() for each in (*self.routes, *self.sources))]
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                await self._wait_until_listening()
                async with serve_control(config.state_dir, self.handlers):
                    systemd.notify("READY=1")
                    log.info("ready, with model %s", hub.guard.model.name)
                    self.ready.set()
                    await _until_stopped(stop, tasks)
                    systemd.notify("STOPPING=1")
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks, timeout=STOP_TIMEOUT_S)
                restart.save_snapshot(hub)
                await hub.archive.journal.close()

    async def _wait_until_listening(self) -> None:
        """So that "ready" means that a phone's upload is answered."""
        with suppress(TimeoutError):
            async with asyncio.timeout(LISTEN_TIMEOUT_S):
                for source in self.sources:
                    if source.settings.is_awaited:
                        await source.tried.wait()


async def _until_stopped(stop: asyncio.Event, tasks: "list[asyncio.Task[None]]") -> None:
    stopped = asyncio.create_task(stop.wait())
    running: set[asyncio.Task[Any]] = {stopped, *tasks}
    try:
        while not stopped.done():
            ended, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                task.result()
    finally:
        stopped.cancel()


@contextmanager
def _sole_use_of(state_dir: Path) -> Iterator[None]:
    """Lock the folder itself, which works on a read-only disk. If it cannot be made, the journal says so."""
    with ExitStack() as stack:
        try:
            state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
            descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"state_dir: another edge-daemon is using {state_dir}") from None
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"state_dir: {state_dir} is not a folder") from None
        except OSError:
            pass
        yield


async def serve(config: Config, speed: float, *, log_alerts: bool) -> None:
    """Run until SIGTERM or SIGINT."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await Daemon(config, HubClock(SystemClock(), speed), log_alerts=log_alerts).run(stop)
