"""Installs a wheel from dist/ for a system, and runs that system's Python. hw/cross/test-arm.sh makes the sysroots."""

import os
import subprocess
import sys
from dataclasses import dataclass
from email import message_from_bytes
from pathlib import Path
from zipfile import ZipFile

from packaging.requirements import Requirement

CHECKOUT = Path(__file__).resolve().parents[2]
RUNTIMES = {"ai-edge-litert", "tflite-runtime"}
BOOKWORM_GLIBC_MINOR = 36


@dataclass(frozen=True)
class System:
    machine: str
    python_version: str
    #: A folder of build/cross, or None for this machine.
    sysroot: str | None = None
    #: False leaves out the TFLite runtime even where there is one.
    with_runtime: bool = True

    def __str__(self):
        return (self.sysroot or self.machine) + ("" if self.with_runtime else "-without-runtime")

    @property
    def wheel(self):
        (wheel,) = (CHECKOUT / "dist").glob(f"glucose_edge-*_{self.machine}.whl")
        return wheel

    def requirements(self):
        """What the wheel asks for here. pip would judge its markers by the machine that pip runs on."""
        with ZipFile(self.wheel) as wheel:
            (metadata,) = (wheel.read(name) for name in wheel.namelist() if name.endswith(".dist-info/METADATA"))
        environment = {"platform_machine": self.machine, "python_version": self.python_version, "extra": ""}
        listed = map(Requirement, message_from_bytes(metadata).get_all("Requires-Dist"))
        return [each for each in listed if not each.marker or each.marker.evaluate(environment)]

    def install(self, site):
        """The wheel and what a replay needs. pip refuses a wheel whose tags do not suit the system."""
        # 32-bit systems have Debian's numpy.
        wanted = (RUNTIMES if self.with_runtime else set()) | (set() if self.machine == "armv7l" else {"numpy"})
        tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, BOOKWORM_GLIBC_MINOR + 1))]
        options = ["--quiet", "--no-deps", "--no-compile", "--only-binary=:all:", f"--target={site}"]
        options += [f"--python-version={self.python_version}", *(f"--platform={tag}_{self.machine}" for tag in tags)]
        options += [f"--constraint={CHECKOUT}/hw/cross/constraints.txt"]
        packages = [f"{each.name}{each.specifier}" for each in self.requirements() if each.name in wanted]
        _run([sys.executable, "-m", "pip", "install", *options, self.wheel, *packages])

    def python(self, site, *arguments):
        if self.sysroot:
            root = CHECKOUT / "build/cross" / self.sysroot
            command = [root / "run", root / f"usr/bin/python{self.python_version}", "-s"]
            folders = [site, root / "usr/lib/python3/dist-packages"]
        else:
            command, folders = [sys.executable, "-S"], [site]
        return _run([*command, *arguments], cwd=site, env={"PYTHONPATH": os.pathsep.join(map(str, folders))})


def _run(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=1200, **options)
    assert done.returncode == 0, f"{command} ended with {done.returncode}:\n{done.stderr}"
    return done
