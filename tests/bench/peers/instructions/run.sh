#!/bin/bash
# Builds the package for aarch64 with NEON and without, and counts the instructions of each under qemu.
# shellcheck source=hw/cross/common.sh
source "$(dirname "$0")/../../../../hw/cross/common.sh"

out=$PWD/build/instructions
sysroot=$cross/bookworm-arm64
pip=(pip install --quiet --no-deps --upgrade --python-version 3.11 --only-binary :all:)

need_tools
need_cross_compilers
# The static qemu takes no plugins.
need_packages qemu-user
need_sysroot bookworm-arm64
describe_architecture arm64

for vectors_off in OFF ON; do
    build=$out/no-vectors-$vectors_off
    rm -rf "$build"
    _PYTHON_HOST_PLATFORM=linux-$machine pip wheel --quiet --no-deps --no-build-isolation --wheel-dir "$build" . \
        -Ccmake.define.GE_NO_VECTORS=$vectors_off -Ccmake.define.CMAKE_TOOLCHAIN_FILE="$sysroot/toolchain.cmake" \
        -Ccmake.define.Python_INCLUDE_DIR="$sysroot/usr/include/python3.11"
    python -m zipfile --extract "$build"/*.whl "$build"
done
"${pip[@]}" --target "$out/site" --platform manylinux_2_27_aarch64 --platform manylinux_2_28_aarch64 \
    --constraint hw/cross/constraints.txt numpy ai-edge-litert
cc -O2 -shared -fPIC -Wall -Werror tests/bench/peers/instructions/counter.c -o "$out/counter.so"

# -P keeps the checkout's own `edge`, with its x86 core, from coming first.
"$qemu" -cpu "$cpu" -L "$sysroot" -plugin "$out/counter.so" -U OPENBLAS_CORETYPE -E OPENBLAS_NUM_THREADS=1 \
    -E PYTHONHASHSEED=0 -E PYTHONPATH="$out/no-vectors-OFF:$out/site:$PWD" "$sysroot/usr/bin/python3.11" -s -P \
    -m tests.bench.peers.instructions "$out"/no-vectors-{OFF,ON}
