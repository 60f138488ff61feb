"""Kill the daemon at random moments while a phone uploads, and check the journal against what was acknowledged.

    python -m tests.daemon.kills [COUNT]

SIGKILL leaves the kernel's cache intact, so this shows the order of acknowledging and writing, not what a card does
when its power fails.
"""

import csv
import http.client
import io
import itertools
import math
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from tests.daemon.process import DaemonProcess, sgv

STEP_S = 20


def uploads(start):
    """Each request, with the rows (time, kind, value) that it makes stand and those that it withdraws."""
    for step in itertools.count():
        at = start + step * STEP_S
        mgdl = round(130 + 85 * math.sin(step / 90))
        yield ("POST", "entries", [sgv(at, mgdl)]), [(at, "cgm", mgdl)], []
        if step % 7 == 0:
            meal = {"_id": f"{step:024x}", "created_at": datetime.fromtimestamp(at, UTC).isoformat(), "insulin": 0.1}
            yield ("POST", "treatments", [meal | {"carbs": 2}]), [(at, "bolus", 0.1), (at, "carbs", 2)], []
            yield ("PUT", "treatments", meal | {"carbs": 1}), [(at, "carbs", 1)], [(at, "carbs", 2)]
            if step % 2:
                yield ("DELETE", f"treatments/{meal['_id']}"), [], [(at, "bolus", 0.1), (at, "carbs", 1)]


def journal_rows(process):
    """The rows that stand, and all rows."""
    standing, written = Counter(), Counter()
    for row in csv.DictReader(io.StringIO(process.ctl("export"))):
        key = (
            datetime.fromisoformat(row["time"]).timestamp(),
            row["kind"].removeprefix("withdrawn_"),
            float(row["value"]),
        )
        written[key] += 1
        standing[key] += not row["kind"].startswith("withdrawn_")
    return +standing, written


def run(folder, kills, seed=1):
    """Returns the number of acknowledged requests, and of those that were stored but not yet acknowledged."""
    chance, requests = random.Random(seed), uploads(int(time.time()) - 60 * 3600)
    expected, acknowledged, stored_unanswered, pending = Counter(), 0, 0, next(requests)
    with DaemonProcess(folder) as process:
        started = time.monotonic()
        process.start()
        start_s = time.monotonic() - started
        process.stop()
        for kill in range(kills):
            if kill % 5 == 1:
                process.spawn()
                time.sleep(chance.uniform(0.3, 1) * start_s)
            else:
                process.start()
                killer, arm_at = threading.Timer(chance.uniform(0, 0.01), process.child.kill), chance.randrange(30)
                try:
                    # As a phone does, send again whatever was not answered.
                    for sent in itertools.count():
                        if sent == arm_at:
                            killer.start()
                        status, _ = process.send(*pending[0])
                        assert status == 200, process.log()
                        expected = expected + Counter(pending[1]) - Counter(pending[2])
                        acknowledged, pending = acknowledged + 1, next(requests)
                except (OSError, http.client.HTTPException):
                    pass
                killer.join()
            process.kill()
            standing, written = journal_rows(process)
            with_pending = expected + Counter(pending[1]) - Counter(pending[2])
            assert standing in (expected, with_pending), f"lost {expected - standing}, gained {standing - expected}"
            assert max(written.values(), default=1) == 1, f"doubled {written.most_common(1)}"
            stored_unanswered += standing != expected
        process.start()
        assert process.status()["faults"] == []
        assert not list((folder / "state").glob("*corrupt*"))
    return acknowledged, stored_unanswered


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with tempfile.TemporaryDirectory() as scratch:
        answered, in_doubt = run(Path(scratch), count)
    assert answered > count
    print(f"{count} kills, {in_doubt} between commit and reply; {answered} requests answered, none lost or doubled")
