#!/bin/bash
# Builds the x86-64, aarch64 and armv7 wheels into dist/.
# shellcheck source=hw/cross/common.sh
source "$(dirname "$0")/common.sh"

build_wheel() {
    local out=$cross/wheel-$1 options=(-Ccmake.define.GE_WERROR=ON)
    if [ "$1" != amd64 ]; then
        local sysroot=$cross/bookworm-$1
        need_sysroot "bookworm-$1"
        describe_architecture "$1"
        export _PYTHON_HOST_PLATFORM=linux-$machine
        # Left to itself, CMake would take this machine's Python headers.
        options+=(-Ccmake.define.CMAKE_TOOLCHAIN_FILE="$sysroot/toolchain.cmake"
            -Ccmake.define.Python_INCLUDE_DIR="$sysroot/usr/include/python${python_of[bookworm]}")
    fi
    rm -rf "$out"
    mkdir -p "$out"
    # auditwheel gives the oldest manylinux tag that the module's glibc symbols allow.
    if ! { python -m build --wheel --no-isolation --outdir "$out" "${options[@]}" . &&
        env -u _PYTHON_HOST_PLATFORM auditwheel repair --wheel-dir "$out/tagged" "$out"/*.whl; } >"$out/log" 2>&1; then
        cat "$out/log"
        return 1
    fi
    cp "$out"/tagged/*.whl dist/
    echo "dist/$(basename "$out"/tagged/*.whl)"
}

need_tools
need_cross_compilers
mkdir -p dist
rm -f dist/glucose_edge-*.whl
for_each build_wheel amd64 arm64 armhf
