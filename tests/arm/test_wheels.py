"""The ARM wheels, under qemu-user, against the x86-64 wheel. Run with `make test-arm`."""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import pytest
from systems import System

TOLERANCE_MGDL = 0.1
RISK_TOLERANCE = 0.001

X86 = System("x86_64", "{}.{}".format(*sys.version_info))
X86_NO_RUNTIME = replace(X86, with_runtime=False)
AARCH64 = System("aarch64", "3.11", "bookworm-arm64")
ARMV7 = System("armv7l", "3.11", "bookworm-armhf")
# No runtime exists for this one.
ARMV7_TRIXIE = System("armv7l", "3.13", "trixie-armhf")
RUNTIME_OF = {
    AARCH64: "ai-edge-litert",
    ARMV7: "tflite-runtime",
    ARMV7_TRIXIE: None,
    replace(AARCH64, with_runtime=False): None,
}
on_each_arm_system = pytest.mark.parametrize("system", RUNTIME_OF, ids=str)


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    sites = {system: tmp_path_factory.mktemp(str(system)) for system in (*RUNTIME_OF, X86, X86_NO_RUNTIME)}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(System.install, sites, sites.values()))
    return sites


@pytest.fixture(scope="module")
def replays(sites):
    def record(system):
        return json.loads(system.python(sites[system], Path(__file__).with_name("record.py")).stdout)

    with ThreadPoolExecutor(2) as pool:
        return dict(zip(sites, pool.map(record, sites), strict=True))


def x86_twin(system):
    return X86 if RUNTIME_OF[system] else X86_NO_RUNTIME


def binutils(tool, option, system, folder):
    triplet = {"x86_64": "x86_64-linux-gnu", "aarch64": "aarch64-linux-gnu", "armv7l": "arm-linux-gnueabihf"}
    with ZipFile(system.wheel) as wheel:
        assert [name for name in wheel.namelist() if name.endswith(".so")] == ["edge/core/_core.abi3.so"]
        module = wheel.extract("edge/core/_core.abi3.so", folder)
    return subprocess.check_output([f"{triplet[system.machine]}-{tool}", option, module], text=True)


@pytest.mark.parametrize("system", [X86, AARCH64, ARMV7], ids=str)
def test_the_tag_covers_the_glibc_symbols(system, tmp_path):
    promised = min(map(int, re.findall(r"manylinux_2_(\d+)", system.wheel.name)))
    needed = max(map(int, re.findall(r"GLIBC_2\.(\d+)", binutils("readelf", "-V", system, tmp_path))))
    assert "-cp311-abi3-" in system.wheel.name
    assert needed <= promised


@pytest.mark.parametrize(
    ("system", "vector_multiply"), [(AARCH64, r"\bfmul\s+v\d+\.4s"), (ARMV7, r"\bvmul\.f32\s+q\d")], ids=["64", "32"]
)
def test_floats_are_multiplied_four_at_a_time(system, vector_multiply, tmp_path):
    # With -mfpu=neon alone, the 32-bit module reports "neon" and has none of these.
    assert len(re.findall(vector_multiply, binutils("objdump", "-d", system, tmp_path))) >= 8


@on_each_arm_system
def test_it_runs_on_neon_and_the_expected_runtime(replays, system):
    replay = replays[system]
    assert (replay["machine"], replay["vectors"], replay["runtime"]) == (system.machine, "neon", RUNTIME_OF[system])
    models = {forecast["model"] for forecast in replay["forecasts"]}
    assert "particle" in models
    assert ("lstm" in models) == bool(RUNTIME_OF[system])


@on_each_arm_system
def test_forecasts_agree_with_x86(replays, system):
    pairs = list(zip(replays[system]["forecasts"], replays[x86_twin(system)]["forecasts"], strict=True))
    assert len(pairs) > 1000
    assert all((arm["time"], arm["model"]) == (x86["time"], x86["model"]) for arm, x86 in pairs)
    worst_mgdl = max(abs(a - b) for arm, x86 in pairs for a, b in zip(arm["mgdl"], x86["mgdl"], strict=True))
    worst_risk = max(abs(arm["risk"] - x86["risk"]) for arm, x86 in pairs)
    print(f"{len(pairs)} forecasts differ by at most {worst_mgdl:.1e} mg/dL, and {worst_risk:.1e} in risk")
    assert worst_mgdl <= TOLERANCE_MGDL
    assert worst_risk <= RISK_TOLERANCE


@on_each_arm_system
def test_alerts_are_the_same_as_on_x86(replays, system):
    alerts = replays[system]["alerts"]
    assert {"low_soon", "low", "no_data"} <= {kind for _, kind, _ in alerts}
    assert alerts == replays[x86_twin(system)]["alerts"]


def test_with_no_runtime_the_command_works_and_says_so(sites, tmp_path):
    site = sites[ARMV7_TRIXIE]
    done = ARMV7_TRIXIE.python(site, site / "bin/edge-replay", "--demo", "--out", tmp_path)
    assert "no TFLite runtime" in done.stderr
    assert "particle filter" in done.stderr
    assert ",low,raised," in (tmp_path / "simulated-demo.alerts.csv").read_text()
