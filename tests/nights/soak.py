"""Run simulated nights until there have been enough: python -m tests.nights.soak [NIGHTS] [--seed N]."""

import argparse
import gc
import json
import logging
import random

import tests.conftest  # noqa: F401  (so that a seed fixes the nights)
from tests.nights.machine import BrokenPromiseError, Night, play, run_batch

MOST_FAILURES = 20


def shortened(error):
    """The same rule broken in as few steps as can be found by leaving some out."""
    size = len(error.script) // 2
    while size:
        for start in reversed(range(1, len(error.script), size)):
            try:
                if start < len(error.script):
                    play(error.script[:start] + error.script[start + size :])
            except BrokenPromiseError as other:
                error = other if other.rules & error.rules else error
        size //= 2
    return error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nights", type=int, nargs="?", default=1000)
    parser.add_argument("--seed", type=int, default=random.randrange(10**9))
    parser.add_argument("--shrink", action="store_true", help="shorten each failure, which takes about a minute")
    parser.add_argument("--play", type=argparse.FileType(), metavar="FILE", help="play one night's script again")
    arguments = parser.parse_args()
    logging.disable()
    if arguments.play:
        return play(json.load(arguments.play))
    gc.freeze()  # or each start of the daemon would collect among all of the test tools' objects
    print(f"seed {arguments.seed}", flush=True)
    seeds, failures = random.Random(arguments.seed), 0
    while len(Night.finished) < arguments.nights and failures < MOST_FAILURES:
        try:
            run_batch(seeds.getrandbits(64))
        except BrokenPromiseError as error:
            failures += 1
            shown = shortened(error) if arguments.shrink else error
            print(shown, json.dumps(shown.script), sep="\n")
        print(f"{len(Night.finished)} different nights of 8 hours or more; {Night.moments} moments judged", flush=True)
    return f"{failures} nights broke a rule" if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
