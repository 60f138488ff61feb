#!/bin/bash
# Runs the C core's tests, and then tests/arm on the wheels in dist/, under qemu-user.
# shellcheck source=hw/cross/common.sh
source "$(dirname "$0")/common.sh"

test_core() {
    local sysroot=$cross/bookworm-$1 out=$cross/core-$1
    need_sysroot "bookworm-$1"
    rm -rf "$out"
    cmake -S . -B "$out" -G Ninja --toolchain "$sysroot/toolchain.cmake" -DCMAKE_BUILD_TYPE=Release -DGE_WERROR=ON >/dev/null
    cmake --build "$out" --target core_tests -- --quiet
    "$sysroot/run" "$out/core_tests" | tee "$out/result"
    grep -q '(neon)' "$out/result" || fail "the core does not use NEON"
}

need_tools
need_cross_compilers
for_each test_core arm64 armhf
need_sysroot trixie-armhf
pytest -q -rP --tb=short tests/arm
