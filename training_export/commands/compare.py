"""Train published forecasters on some people, and score them and a model of ours on others, by the same rules."""

import argparse
import hashlib
import json
import sys
from dataclasses import asdict
from pathlib import Path

from training_export.commands.options import add_reading_options, add_seed_option, read_people
from training_export.comparison.catalogue import METHODS, STUDIES, build
from training_export.files import check_writable

_LEAST_EFFORT, _MOST_EFFORT = 0.001, 20


def _method_names(text: str) -> list[str]:
    names = [name for word in text.lower().split(",") for name in STUDIES.get(word.strip(), [word.strip()])]
    for name in names:
        if name not in METHODS:
            raise argparse.ArgumentTypeError(f"no method is called {name!r}; there are {', '.join(METHODS | STUDIES)}")
    return names


def _effort(text: str) -> float:
    try:
        if _LEAST_EFFORT <= float(text) <= _MOST_EFFORT:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number from {_LEAST_EFFORT} to {_MOST_EFFORT}, not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="TRAIN_FILE", help="one person to train on: a file, folder or zip")
    add("--test", nargs="+", action="extend", type=Path, required=True, metavar="TEST_FILE", help="one person to score")
    add(
        "--methods",
        type=_method_names,
        action="extend",
        metavar="NAME,...",
        help=f"default: all of {', '.join(METHODS)}; {' and '.join(STUDIES)} each name several",
    )
    add("--model", type=Path, metavar="MODEL.gem", help="the model to run as ours (default: the shipped one)")
    add("--effort", type=_effort, default=1.0, metavar="X", help="scales examples, trees and updates (default: 1)")
    add("--results", type=Path, metavar="DIR", help="keep each result here as it comes, and reuse those still valid")
    add("--json", action="store_true", help="print the results as JSON")
    add_seed_option(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from training_export.comparison import results
    from training_export.comparison.contest import check_people, evaluate
    from training_export.comparison.method import Training
    from training_export.comparison.ours import Ours
    from training_export.comparison.person import Person

    # A missing library, a bad model or a folder that cannot be written must show before the long work.
    methods = {name: build(name, args.model) for name in args.methods or METHODS}
    files = {name: args.results / f"{name}.json" for name in methods if args.results}
    for file in files.values():
        check_writable(file, [*args.files, *args.test])
    people = [Person.from_events(each.name, each.events) for each in read_people([*args.files, *args.test], args)]
    training, test = Training(people[: len(args.files)], args.effort, args.seed), people[len(args.files) :]
    check_people(training.people, test)

    found, model_name = {}, None
    for name in list(methods):
        method = methods.pop(name)
        made_from = [args.effort, args.seed, [person.digest for person in training.people]]
        if isinstance(method, Ours):
            made_from, model_name = [method.model.checksum], method.model.name
        conditions = hashlib.sha256(json.dumps([name, made_from, [each.digest for each in test]]).encode()).hexdigest()
        result = results.load(files[name], conditions) if files else None
        print(f"{name}: {'reusing ' + str(files[name]) if result else 'running'}", file=sys.stderr, flush=True)
        if result is None:
            result = evaluate(method, training, test)
            if files:
                results.save(files[name], conditions, result)
        found[name] = result

    if args.json:
        heading = {"format": results.FORMAT, "effort": args.effort, "seed": args.seed, "model": model_name}
        scores = {name: asdict(result) for name, result in found.items()}
        print(json.dumps(heading | {"test_people": [person.name for person in test], "methods": scores}))
    else:
        print(results.table(found))
