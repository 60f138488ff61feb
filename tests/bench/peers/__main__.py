"""Exits 1 if any answers disagree. A missed goal is only printed, since it depends on the machine."""

import argparse
import os
import sys


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.peers", description=__doc__)
    parser.add_argument("--particles-python", default="build/particles/bin/python", help="a Python with `particles`")
    parser.add_argument("--scalar-core", default="build/scalar-core", help="the package, built with GE_NO_VECTORS")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--only", choices=("particle", "kalman", "responses", "network", "reading"))
    args = parser.parse_args()

    # All this must come before numpy. A forced OpenBLAS kernel slows a current numpy; numpy 1 may need it.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    package_environment = dict(os.environ)
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    from threadpoolctl import threadpool_info

    from edge.commands.common import version_text
    from tests.bench.peers import kalman_step, network_step, particle_step, responses, whole_reading
    from tests.bench.peers.race import hold

    kernels = {each["architecture"] for each in threadpool_info() if each["internal_api"] == "openblas"}
    print(f"{version_text()}\nOpenBLAS kernel: {', '.join(kernels)}. CPU time, best of {args.rounds} rounds.")
    disagreeing, missed = [], []
    with particle_step.particles_package(args.particles_python, package_environment) as run_package:
        races = {
            "particle": lambda: particle_step.race(run_package, args.scalar_core),
            "kalman": kalman_step.race,
            "responses": responses.race,
            "network": network_step.race,
            "reading": lambda: whole_reading.race(run_package),
        }
        for name in [args.only] if args.only else races:
            wrong, slow = hold(races[name](), args.rounds)
            disagreeing += wrong
            missed += slow
    print(f"\nGoals missed: {'; '.join(missed) or 'none'}. Answers that disagree: {'; '.join(disagreeing) or 'none'}.")
    return 1 if disagreeing else 0


if __name__ == "__main__":
    sys.exit(main())
