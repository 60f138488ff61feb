"""How long a low waits, and the longest turn of the event loop, while a real edge-daemon takes 90 days of history.

    python -m tests.bench.uploads [readings] [basals] [boluses] [together] [dense] [inside] [flood]

Exits 1 if a figure misses its target. Each part runs plain and gzipped, the lows too, each time on a new daemon.
"""

import argparse
import contextlib
import gzip
import hashlib
import http.client
import json
import math
import os
import select
import sys
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

from tests.bench.daemon import ALARM, report, resident_mb
from tests.daemon.process import SECRET, DaemonProcess, sgv

DAYS = 90
# Loaded into the daemon: a turn is the time from one wait for input to the next.
TURN_TIMER = """
import os, selectors, time
select, woke, cpu = selectors.DefaultSelector.select, None, None
def timed(self, timeout=None):
    global woke, cpu
    if woke and (seconds := time.monotonic() - woke) > 0.005:
        with open(os.environ["TURNS_FILE"], "a") as turns:
            print(woke, seconds, time.thread_time() - cpu, file=turns)
    ready = select(self, timeout)
    woke, cpu = time.monotonic(), time.thread_time()
    return ready
selectors.DefaultSelector.select = timed
"""


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def readings(now, minutes=5, count=DAYS * 288):
    times = [now - 900 - 60 * minutes * back for back in reversed(range(count))]
    fixed = {"device": "xDrip-DexcomG5", "direction": "Flat", "filtered": 0, "unfiltered": 0, "rssi": 100, "noise": 1}
    return "entries", [
        sgv(at, round(140 + 95 * math.sin((now - at) / 9000))) | fixed | {"dateString": iso(at), "sysTime": iso(at)}
        for at in times
    ]


def treatments(now, count, **fields):
    times = [now - DAYS * 86_400 * back / count for back in range(count, 0, -1)]
    named = [{"created_at": iso(at), "timestamp": iso(at), "syncIdentifier": str(uuid.uuid4())} for at in times]
    return "treatments", [one | fields | {"enteredBy": "loop://iPhone"} for one in named]


def basals(now):
    return treatments(now, DAYS * 288, eventType="Temp Basal", duration=30, absolute=0.8, rate=0.8, temp="absolute")


def boluses(now):
    return treatments(now, 10_000, eventType="Correction Bolus", insulin=0.3, programmed=0.3, duration=0.2)


PARTS = {
    "readings": lambda now: [readings(now)],
    "basals": lambda now: [basals(now)],
    "boluses": lambda now: [boluses(now)],
    "together": lambda now: [readings(now), basals(now), boluses(now)],
    "dense": lambda now: [readings(now, minutes=1, count=10_440)],
    "inside": lambda now: [("entries", [*readings(now)[1], sgv(now, 45) | {"device": "xDrip-DexcomG5"}])],
    "flood": lambda now: [("treatments", [{"eventType": "Carb Correction", "carbs": 5}] * 20_000)],
}


def encoded(documents, packed):
    body = json.dumps(documents).encode()
    return gzip.compress(body, 6) if packed else body


def post(process, route, body, packed):
    headers = {"api-secret": hashlib.sha1(SECRET.encode()).hexdigest()} | (
        {"Content-Encoding": "gzip"} if packed else {}
    )
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", process.port, timeout=300)) as connection:
        connection.request("POST", f"/api/v1/{route}", body, headers)
        response = connection.getresponse()
        return response.status, response.read(), time.monotonic()


def wait_for_alarm(rung, started):
    assert select.select([rung], [], [], 30)[0], "the alarm did not ring"
    rung.read(64)
    return time.monotonic() - started


def time_a_low(process, pool, rung, packed, route):
    """From the first byte of its upload until the alarm program has written to a pipe. It is then deleted."""
    now = time.time()
    low = {"mbg": 45, "date": now} if route == "entries" else {"eventType": "BG Check", "glucose": 45, "date": now}
    body, started = encoded([low], packed), time.monotonic()
    upload = pool.submit(post, process, route, body, packed)
    waited = wait_for_alarm(rung, started)
    [answer] = json.loads(upload.result()[1])
    assert process.send("DELETE", f"{route}/{answer['_id']}")[0] == 200
    return waited


def time_turns(scratch):
    """Of every daemon that is started from now on."""
    Path(scratch, "sitecustomize.py").write_text(TURN_TIMER)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [scratch, os.environ.get("PYTHONPATH")]))
    # An installed hub runs from compiled bytecode, so a first run compiles it.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ |= {"PYTHONPYCACHEPREFIX": f"{scratch}/bytecode", "TURNS_FILE": f"{scratch}/turns"}
    with DaemonProcess(Path(scratch, "first")) as process:
        process.start()


def turns_since(started):
    """Each in elapsed time and in CPU time. Those under 5 ms are not noted."""
    turns = (tuple(map(float, line.split())) for line in Path(os.environ["TURNS_FILE"]).read_text().splitlines())
    return [(0.005, 0.005), *((seconds, cpu) for at, seconds, cpu in turns if at >= started)]


def measure(folder, part, packed):
    folder.mkdir()
    os.mkfifo(folder / "rung")
    bodies = [(route, encoded(documents, packed)) for route, documents in PARTS[part](time.time())]
    with (
        DaemonProcess(folder, ALARM) as process,
        open(folder / "rung", "r+b", buffering=0) as rung,
        ThreadPoolExecutor() as pool,
    ):
        process.start()
        started = time.monotonic()
        uploads = [pool.submit(post, process, route, body, packed) for route, body in bodies]
        waits = [wait_for_alarm(rung, started)] if part == "inside" else []
        while not waits or (part != "inside" and not all(upload.done() for upload in uploads)):
            time.sleep(0.2)
            assert not select.select([rung], [], [], 0)[0], "history rang the alarm"
            waits.append(time_a_low(process, pool, rung, packed, "treatments" if len(waits) % 2 else "entries"))
        assert {upload.result()[0] for upload in uploads} == {413 if part == "flood" else 200}
        turns = turns_since(started)
        name = f"{part}, {'gzip' if packed else 'plain'}, {sum(len(body) for _, body in bodies) / 1e6:.1f} MB"
        report(f"{name}: answered in", max(upload.result()[2] for upload in uploads) - started, "s")
        met = report(f"  low to alarm, worst of {len(waits)}", max(waits), "s", 0.5)
        met &= report("  longest turn", max(s for s, _ in turns), "s", 0.25)
        report("    in CPU time", max(s for _, s in turns), "s")
        peak_mb = resident_mb(process, "VmHWM")
        return met & report("  resident memory, peak", peak_mb, "MB", None if part == "together" else 80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(PARTS))
    parts, met = parser.parse_args().parts, True
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}; the parts are {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as scratch:
        time_turns(scratch)
        for part in parts:
            for packed in (False, True):
                met &= measure(Path(scratch, f"{part}-{packed}"), part, packed)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
