"""Run each tests/fuzz/fuzz_*.py under atheris for a bounded time: `python -m tests.fuzz.run [NAME...]`.

A target defines `test_one_input(data: bytes)`, which raises on a fault, and may list valid inputs in `SEEDS`.
It does not import atheris, so that the ordinary tests can call it too. An input that fails is kept in build/fuzz/.
"""

import argparse
import importlib
import re
import subprocess
import sys
from importlib.machinery import PathFinder
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
HANG_S = 10
MEMORY_MB = 1024
MAX_INPUT_BYTES = 4096


def fuzz(name, seconds):
    """Never returns: libFuzzer ends the process."""
    import atheris

    # An editable install wraps its loaders in a way that atheris cannot instrument, so the plain finder goes first.
    sys.meta_path.insert(0, PathFinder)
    with atheris.instrument_imports(include=["firmware_bridge", "edge"]):
        target = importlib.import_module(f"tests.fuzz.{name}")
    folder = ROOT / "build/fuzz" / name
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(getattr(target, "SEEDS", ())):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", f"-timeout={HANG_S}", f"-rss_limit_mb={MEMORY_MB}"]
    options = [*limits, f"-max_len={MAX_INPUT_BYTES}", "-seed=1", f"-artifact_prefix={folder}/"]
    atheris.Setup([name, str(corpus), *options], target.test_one_input)
    atheris.Fuzz()


def survives(name, seconds):
    command = [sys.executable, "-m", "tests.fuzz.run", "--here", f"--seconds={seconds}", name]
    run = subprocess.run(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    # A run that reports no coverage was blind, and fails too.
    done = re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", run.stdout)
    if run.returncode or not done:
        print(*run.stdout.splitlines()[-40:], f"{name}: FAILED", sep="\n", flush=True)
        return False
    print(f"{name}: {int(done[1]):,} inputs, {done[2]} edges, no crash or hang", flush=True)
    return True


def main():
    names = sorted(path.stem for path in HERE.glob("fuzz_*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--seconds", type=int, default=20, help="for each target; default: %(default)s")
    parser.add_argument("--here", action="store_true", help="run one target in this process, with all its output")
    arguments = parser.parse_args()
    chosen = arguments.names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no such target: {', '.join(sorted(unknown))}")
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1")  # To libFuzzer, 0 means for ever.
    if arguments.here:
        fuzz(chosen[0], arguments.seconds)
    failed = [name for name in chosen if not survives(name, arguments.seconds)]
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
