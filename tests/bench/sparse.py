"""The hub on finger sticks alone, against the running mean: python -m tests.bench.sparse FILE...

A recording with a sensor is thinned to about seven readings a day. Every stick but the first is scored.
Variance is explained if the running mean leaves it and the hub does not.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np

from edge import load_model, read_recording
from training_export.state_space.hub import hub_estimates
from training_export.state_space.thinning import thin

HOURS = (0, 1, 2, 3, 4, 6, 12, 24)


def sticks_of(model, events):
    """A column for each stick: its value, hours since the last, the running mean, the estimate and its band."""
    estimates = hub_estimates(model, events)
    first_at = {each.time: each.value for each in reversed(events) if each.is_reading}
    times, glucose = np.array(sorted(first_at.items())).T
    running = np.cumsum(glucose)[:-1] / np.arange(1, len(times))
    return np.vstack([glucose[1:], np.diff(times) / 3600, running, np.array([estimates[t] for t in times[1:]]).T])


def coverage(sticks):
    glucose, *_, lower, upper = sticks[:, np.isfinite(sticks[-1])]
    return 100 * np.mean((lower <= glucose) & (glucose <= upper))


def scores(sticks):
    glucose, _, running, estimate, _, upper = sticks
    squared = np.array([np.mean((each - glucose) ** 2) for each in (estimate, running)])
    explained = 100 * (1 - squared[0] / squared[1])
    return [len(glucose), *np.sqrt(squared), explained, coverage(sticks), np.isnan(upper).sum()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the sticks' times")
    args = parser.parse_args()
    model, people, rows = load_model(args.model), [], []
    line = "{:<12}{:>7.0f}{:>7.1f}{:>9.1f}{:>14.1f}{:>12.1f}{:>9.0f}".format
    print(f"{'':<19}{'RMSE, mg/dL':>16}")
    print(f"{'':<12}{'sticks':>7}{'hub':>7}{'running':>9}{'explained, %':>14}{'covered, %':>12}{'no band':>9}")
    for recording in map(read_recording, args.files):
        people.append(sticks_of(model, thin(recording.events(), args.seed)))
        rows.append(scores(people[-1]))
        print(line(recording.name, *rows[-1]), flush=True)
    print(line("mean", *np.mean(rows, axis=0)))
    print(f"The hub beats the running mean for {sum(row[1] < row[2] for row in rows)} of {len(rows)}.")

    print(f"\n{'hours since':<12}{'sticks':>7}{'band, mg/dL':>13}{'covered, %':>12}")
    pooled = np.hstack(people)
    for least, most in pairwise(HOURS):
        sticks = pooled[:, (least < pooled[1]) & (pooled[1] <= most)]
        if sticks.size:
            width = np.nanmean(sticks[-1] - sticks[-2])
            print(f"{f'{least} to {most}':<12}{sticks.shape[1]:>7}{width:>13.0f}{coverage(sticks):>12.1f}")


if __name__ == "__main__":
    main()
