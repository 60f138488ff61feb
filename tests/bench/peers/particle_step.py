"""A particle step: move 500 particles, weigh them by a reading, resample, and take the mean."""

import ctypes
import importlib.util
import json
import subprocess
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from edge import core
from tests.bench.peers import demo
from tests.bench.peers.race import Race, Rival, timed

COUNT = 500


def make_case():
    filters, table = demo.model().filters, demo.network_inputs()
    drivers = [core.INPUT_NAMES.index(name) for name in ("insulin_drive", "carbs_now", "exercise_active", "usual_mean")]
    return {
        "params": filters["particles"],
        "sd_mgdl": filters["cgm_sd_mgdl"],
        "glucose": table[:, 0].tolist(),
        "drivers": table[:, drivers].tolist(),
    }


def in_core(module, case, seed=1):
    sd, first = case["sd_mgdl"], case["glucose"][0]
    cloud, means = module.Particles(case["params"], seed, first, sd), [first]
    for (insulin, food, exercise, usual), glucose in zip(case["drivers"][1:], case["glucose"][1:], strict=True):
        cloud.step(insulin, food, exercise, usual)
        cloud.measure(glucose, sd)
        means.append(cloud.mean_mgdl)
    return means


def in_numpy(case):
    """float32 throughout, one matrix product for all four units, and work in place wherever NumPy allows."""
    params, sd, single = case["params"], case["sd_mgdl"], np.float32
    random = np.random.Generator(np.random.SFC64(1))
    weights = np.array([params["linear"], *params["hidden"]], single)
    own, output = weights[:, :2].copy(), np.array([1, *params["output"]], single)
    shared = (np.array(case["drivers"], single) @ weights[:, 2:-1].T + weights[:, -1])[:, :, None]
    freedom = 2 ** (params["tail_order"] + 1) - 1
    spread, lowest, highest = single(freedom * sd**2), single(20), single(600)
    noise_sd, noise_share = single(params["noise_sd_mgdl"]), single(params["noise_sd_share"])
    cloud = random.normal([[case["glucose"][0]], [0]], [[sd], [params["start_change_sd_mgdl"]]], (2, COUNT))
    cloud, moved, units = cloud.astype(single), np.empty((2, COUNT), single), np.empty((4, COUNT), single)
    level, hidden, (next_level, next_change) = cloud[0], units[1:], moved
    noise, weight, teeth = np.empty(COUNT, single), np.empty(COUNT, single), np.arange(COUNT, dtype=single)
    means = [case["glucose"][0]]
    for shared_now, glucose in zip(shared[1:], case["glucose"][1:], strict=True):
        np.dot(own, cloud, out=units)
        units += shared_now
        np.tanh(hidden, out=hidden)
        random.standard_normal(dtype=single, out=noise)
        noise *= noise_sd + noise_share * level
        np.dot(output, units, out=next_level)
        next_level += noise
        next_level += level
        np.minimum(np.maximum(next_level, lowest, out=next_level), highest, out=next_level)
        np.subtract(next_level, level, out=next_change)

        np.subtract(next_level, glucose, out=weight)
        weight *= weight
        weight += spread
        np.divide(spread, weight, out=weight)
        for _ in range(params["tail_order"]):
            weight *= weight
        ends = weight.cumsum()
        parents = ends.searchsorted((teeth + random.random()) * (ends[-1] / COUNT))
        moved.take(parents, axis=1, out=cloud, mode="clip")
        means.append(np.add.reduce(level) / COUNT)
    return means


def load_core(folder):
    """A second build of the extension, beside the installed one."""
    spec = importlib.util.spec_from_file_location("_core", next(Path(folder).glob("edge/core/_core*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def bare_arithmetic(steps):
    source = Path(__file__).with_name("arithmetic_limit.c")
    options = ["-O3", "-shared", "-fPIC", f"-I{source.parents[3] / 'csrc'}"]
    options += ["-mavx2"] if core.VECTOR_PATH == "avx2" else []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["cc", *options, source, "-o", f"{folder}/limit.so"], check=True)
        return partial(ctypes.CDLL(f"{folder}/limit.so").bare_arithmetic, steps, ctypes.c_float(1))


@contextmanager
def particles_package(python, environment):
    """Gives a function that runs one variant of particles_package.py."""
    command = [python, "-I", Path(__file__).with_name("particles_package.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment) as child:

        def run(variant):
            print(variant, file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        print(json.dumps(make_case()), file=child.stdin)
        yield run


def race(run_package, scalar_folder):
    case, scalar = make_case(), load_core(scalar_folder)
    assert scalar.VECTOR_PATH == "scalar", f"the core in {scalar_folder} was built with vectors"
    # Rivals draw other random numbers, so they may differ from us about as much as our own seeds do.
    by_seed = np.array([in_core(core, case, seed) for seed in range(1, 10)])
    tolerance_mgdl = 1.6 * np.sqrt(np.mean((by_seed[1:] - by_seed[0]) ** 2))
    return Race(
        "Particle step, 500 particles, 3 hidden units",
        "mg/dL",
        len(case["glucose"]),
        timed(partial(in_core, core, case)),
        [
            Rival("particles", partial(run_package, "stock"), 60, tolerance_mgdl),
            Rival("particles, with a likelihood written for it", partial(run_package, "tuned"), None, tolerance_mgdl),
            Rival("careful float32 NumPy", timed(partial(in_numpy, case)), 15, tolerance_mgdl),
            Rival("our C with vectors off", timed(partial(in_core, scalar, case)), 3, 0),
            Rival("the limit: its arithmetic alone, at peak rate", timed(bare_arithmetic(len(case["glucose"])))),
        ],
    )
