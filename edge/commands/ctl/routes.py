"""edge-ctl answer and test-alert, and what status and doctor say of the routes."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

from edge.commands.ctl.asking import Commands, alert_kind, ask

POLL_S = 0.2
# How long the last route of a test is given to be answered, and a short form to start.
ANSWER_WITHIN_S, START_WITHIN_S = 30.0, 2.0
NOBODY = "no route could wake anyone for a low now"


def add_commands(commands: Commands) -> None:
    answer = commands.add_parser("answer", help="hush every route until the alert next sounds")
    answer.add_argument("alert", nargs="?", default="all", help="default: every alert that waits for an answer")
    answer.set_defaults(run=_answer)
    test = commands.add_parser("test-alert", help="send a test alert along every route, and show who answers")
    test.add_argument("--no-wait", action="store_true", help="start the test and return")
    test.set_defaults(run=_test_alert)


def route_findings(status: dict[str, Any]) -> Iterator[tuple[bool, str]]:
    """Whether each thing is well, and what it is."""
    for route in status.get("routes", ()):
        after = f", after {route['after_seconds']:g} s" if route["after_seconds"] else ""
        after += "" if route.get("on_duty", True) else ", outside its hours now"
        detail = f" ({route['detail']})" if route["detail"] else ""
        yield route["ready"], f"{route['name']}: {'ready' if route['ready'] else 'NOT READY'}{after}{detail}"


def _answer(arguments: argparse.Namespace) -> None:
    kinds = ask(arguments, "answer", kind=alert_kind(arguments.alert))["kinds"]
    print(f"Answered {', '.join(kinds)}" if kinds else "Nothing waits for an answer")


def _test_alert(arguments: argparse.Namespace) -> int:
    reply = ask(arguments, "test-alert")
    print(f"A test alert is sounding. It ends in {reply['minutes']:g} minutes, or with `edge-ctl snooze test`.")
    if not reply["has_program"]:
        print("warning: no [alarm] program is configured, so the hub itself makes no sound", file=sys.stderr)
    if arguments.no_wait:
        return 0
    # Scripts call this on hubs with only [alarm] and [phone], and do not expect to wait for a person.
    status = _follow(arguments, ANSWER_WITHIN_S if reply["has_chain"] else 0)
    test, failed = status["test"], False
    if not any(each["takes_alerts"] for each in status["routes"]):
        print("No route is configured, so it reached nobody.")
    for route in (each for each in status["routes"] if each["takes_alerts"]):
        if route["name"] not in test["delivered"] or not route["ready"]:
            cause = (route["detail"] or "no reply") if route["name"] in test["reached"] else "the test ended first"
            print(f"{route['name']}: FAILED ({cause})")
            failed = True
    if reply["has_chain"] and not test["answers"]:
        print("Nobody answered.")
    return int(failed and reply["has_chain"])


def _follow(arguments: argparse.Namespace, answer_within_s: float) -> dict[str, Any]:
    """Print each step until every route has had its turn, and return the last status."""
    began, ends, said = time.monotonic(), math.inf, set[str]()
    while True:
        status, now = ask(arguments, "status"), time.monotonic()
        test, routes = status["test"], [each for each in status["routes"] if each["takes_alerts"]]
        steps = [f"{name}: delivered" for name in test["delivered"]] + [f"Answered on {by}" for by in test["answers"]]
        for step in (each for each in steps if each not in said):
            said.add(step)
            print(f"{step}, after {now - began:.0f} s", flush=True)
        ringing = [each for each in routes if each["ready"] and any(call["kind"] == "test" for call in each["calls"])]
        if all(each["name"] in test["reached"] for each in routes):
            ends = min(ends, now + (answer_within_s or START_WITHIN_S))
            is_sent = all(each["name"] in test["delivered"] for each in ringing)
            if now >= ends or (is_sent and not answer_within_s) or (not ringing and now >= began + START_WITHIN_S):
                return status
        if not test["is_open"]:
            return status
        time.sleep(POLL_S)
