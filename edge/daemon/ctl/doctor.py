"""edge-ctl doctor: checks the configuration, daemon, adapter, ports, clock, disk and model. It changes nothing."""

import argparse
import asyncio
import os
import sqlite3
import stat
from collections.abc import Iterator
from typing import Any

from edge.daemon.clock import STEP_TOLERANCE_S, SystemClock
from edge.daemon.config import Config, load_config
from edge.daemon.control_socket import request
from edge.daemon.ctl import Commands
from edge.daemon.ctl.phone import phone_findings
from edge.daemon.source_types import SourceConfig, read_secret
from edge.errors import InputError
from edge.journal.schema import FILE_NAME
from edge.journal.store import Journal

OK, WARN, FAIL = "ok", "warn", "FAIL"
LITTLE_SPACE_MB = 100
# Nightscout's own rule.
SHORTEST_SECRET = 12

#: The verdict, what was checked, and what was found.
Finding = tuple[str, str, str]


def add_commands(commands: Commands) -> None:
    commands.add_parser("doctor", help="check the adapter, ports, clock, disk and model").set_defaults(run=_doctor)


def _doctor(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    failed = False
    for verdict, part, finding in examine(config):
        print(f"{verdict:<6}{part:<11}{finding}", flush=True)
        failed |= verdict == FAIL
    return int(failed)


def examine(config: Config) -> Iterator[Finding]:
    alerts, show = config.alerts, config.alerts.units.show
    yield (
        OK,
        "config",
        f"low {show(alerts.low_mgdl)}, urgent low {show(alerts.urgent_low_mgdl)}, high {show(alerts.high_mgdl)}",
    )
    status = None
    try:
        status = request(config.state_dir, "status")
    except InputError as error:
        yield FAIL, "daemon", str(error)
    else:
        yield from _daemon(status)
    for source in config.sources:
        yield from _secret(source)
        yield from _port(source)
    yield from _adapters(config)
    yield _clock(status)
    yield _disk(config)
    yield from _journal(config)
    yield _model(config)
    yield _alarm(config)


def _daemon(status: dict[str, Any]) -> Iterator[Finding]:
    yield OK, "daemon", "running"
    for fault in status["faults"]:
        yield FAIL, "daemon", fault
    for source in status["sources"]:
        yield OK if source["connected"] else WARN, "source", f"{source['name']}: {source['detail'] or 'connected'}"
    for is_well, finding in phone_findings(status):
        yield OK if is_well else WARN, "phone", finding
    if status["glucose"] is None:
        yield WARN, "readings", "none is recent"


def _secret(source: SourceConfig) -> Iterator[Finding]:
    if path := source.secret_file:
        try:
            secret = read_secret(path)
        except InputError as error:
            yield FAIL, "secret", str(error)
            return
        if len(secret) < SHORTEST_SECRET:
            yield WARN, "secret", f"{path} holds fewer than {SHORTEST_SECRET} characters, which is easy to guess"
        if path.stat().st_mode & stat.S_IROTH:
            yield WARN, "secret", f"every user can read {path}; chmod o-r it"


def _port(source: SourceConfig) -> Iterator[Finding]:
    if source.listen and source.listen[0] in ("127.0.0.1", "::1", "localhost"):
        yield WARN, "port", f"{source.name} listens on {source.listen[0]}, which a phone cannot reach; use 0.0.0.0"
    # A serial port is not opened: that would disturb the daemon, and resets some boards.
    if port := source.serial_port:
        if not os.path.exists(port):
            yield FAIL, "port", f"{port} does not exist; is the device plugged in?"
        elif not stat.S_ISCHR(os.stat(port).st_mode):
            yield FAIL, "port", f"{port} is not a serial port"
        elif not os.access(port, os.R_OK | os.W_OK):
            yield FAIL, "port", f"this user may not use {port}; it needs the dialout group"
        else:
            yield OK, "port", f"{port} is present"


def _adapters(config: Config) -> Iterator[Finding]:
    adapters = {source.adapter for source in config.sources if source.is_ble}
    adapters |= {config.phone.adapter} if config.phone else set()
    for adapter in adapters:
        from firmware_bridge.ble.discovery import adapter_problem

        problem = asyncio.run(adapter_problem(adapter))
        yield (FAIL, "adapter", problem) if problem else (OK, "adapter", f"{adapter or 'Bluetooth'} is on")
    if not adapters:
        yield OK, "adapter", "no source uses Bluetooth"


def _clock(status: dict[str, Any] | None) -> Finding:
    ahead_s = status["clock"]["system_ahead_s"] if status else 0
    if abs(ahead_s) > STEP_TOLERANCE_S:
        return WARN, "clock", f"the system's clock differs from the hub's time by {ahead_s / 60:+.0f} min"
    if not SystemClock().is_set():
        return WARN, "clock", "not set by the network or a battery clock, so the date may be wrong after a power cut"
    return OK, "clock", "set by the network or a battery clock"


def _disk(config: Config) -> Finding:
    folder = next(path for path in (config.state_dir, *config.state_dir.parents) if os.path.exists(path))
    disk = os.statvfs(folder)
    free_mb = disk.f_bavail * disk.f_frsize // 10**6
    if disk.f_flag & os.ST_RDONLY:
        return FAIL, "disk", f"{folder} is read-only; the card may be failing"
    return OK if free_mb >= LITTLE_SPACE_MB else WARN if free_mb else FAIL, "disk", f"{free_mb} MB free in {folder}"


def _journal(config: Config) -> Iterator[Finding]:
    path = config.state_dir / FILE_NAME
    try:
        size_mb = path.stat().st_size / 10**6
        with Journal(path, read_only=True) as journal:
            journal.verify()
        yield OK, "journal", f"sound, {size_mb:.1f} MB"
    except FileNotFoundError:
        yield WARN, "journal", "none yet"
    except (InputError, OSError, sqlite3.Error) as error:
        yield FAIL, "journal", str(error)
    for damaged in sorted(config.state_dir.glob("journal.corrupt-*.sqlite3")):
        yield WARN, "journal", f"a damaged one was set aside as {damaged}"


def _model(config: Config) -> Finding:
    from edge.daemon.models import load_hub_model

    model, problem = load_hub_model(config.state_dir)
    return (
        (FAIL, "model", problem) if problem else (OK, "model", f"{model.name} passes its self-test on {model.runtime}")
    )


def _alarm(config: Config) -> Finding:
    if not config.alarm.program:
        return WARN, "alarm", "no [alarm] program, so the hub itself makes no sound"
    if problem := config.alarm.problem():
        return FAIL, "alarm", problem
    return OK, "alarm", f"{config.alarm.program[0]}; hear it with `edge-ctl test-alert`"
