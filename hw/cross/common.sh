# shellcheck shell=bash disable=SC2034
# What the cross builds share. Sourcing it moves to the top of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
umask 022

cross=$PWD/build/cross
tools=$cross/tools
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

fail() {
    echo "error: $*" >&2
    exit 1
}

if [ "$(id -u)" != 0 ] || [ "$(uname -m)" != x86_64 ] || ! command -v apt-get >/dev/null; then
    echo "error: the ARM builds install Debian packages, so they must run as root on x86-64 Debian" >&2
    exit 2
fi

# Sets what depends on a Debian architecture. The processors are a Pi Zero 2 W's and a Pi 2's, the oldest of each kind.
describe_architecture() {
    case $1 in
    arm64) triplet=aarch64-linux-gnu machine=aarch64 qemu=qemu-aarch64 cpu=cortex-a53 ;;
    armhf) triplet=arm-linux-gnueabihf machine=armv7l qemu=qemu-arm cpu=cortex-a7 ;;
    *) fail "unknown architecture $1" ;;
    esac
}

declare -A python_of=([bookworm]=3.11 [trixie]=3.13)

need_packages() {
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>&1 | sort -u)" = installed ] && return
    # A source that we do not use may be down; the install says so if ours is.
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=600 -o Acquire::Retries=3 "$@" >/dev/null
}

# Usage: once RESULT COMMAND... Skips the command if it has made RESULT from these same scripts within a week.
once() {
    local result=$1 recipe
    shift
    recipe=$(cat hw/cross/{common.sh,tools.txt} - <<<"$*" | sha256sum)
    if [ -e "$result" ] && [ "$(cat "$result.recipe" 2>/dev/null)" = "$recipe" ] &&
        [ -n "$(find "$result.recipe" -mtime -7)" ]; then
        return
    fi
    rm -rf --one-file-system "$result" "$result.recipe"
    mkdir -p "$(dirname "$result")"
    "$@"
    echo "$recipe" >"$result.recipe"
}

# Usage: for_each FUNCTION ITEM... Runs them side by side, then prints each one's output. Fails if any did.
for_each() {
    local job=$1 item failed=() logs=$cross/logs
    local -A process
    shift
    mkdir -p "$logs"
    for item; do
        "$job" "$item" >"$logs/$job-$item" 2>&1 &
        process[$item]=$!
    done
    for item; do
        wait "${process[$item]}" || failed+=("$item")
        sed "s/^/$item: /" "$logs/$job-$item"
    done
    [ ${#failed[@]} = 0 ] || fail "$job failed for ${failed[*]}"
}

make_tools() {
    python3 -m venv "$tools"
    "$tools/bin/pip" install --quiet --requirement hw/cross/tools.txt
}

# The tools have their own environment, so that building a package needs no torch.
need_tools() {
    need_packages build-essential python3-dev python3-venv mmdebstrap debian-archive-keyring qemu-user-static
    once "$tools" make_tools
    PATH=$tools/bin:$PATH
}

need_cross_compilers() {
    need_packages gcc-aarch64-linux-gnu gcc-arm-linux-gnueabihf libc6-dev-arm64-cross libc6-dev-armhf-cross
}

# Usage: bootstrap SYSTEM TREE OPTION... SYSTEM is a release and an architecture, such as bookworm-arm64.
bootstrap() {
    local system=$1 tree=$2 attempt
    shift 2
    # The packages come the same way as this machine's: same proxy, same checks.
    { apt-config dump | grep -E '^Acquire::(Check-|https?::)' || true; echo 'Acquire::Retries "3";'; } >"$tree.apt.conf"
    for attempt in 1 2; do
        rm -rf --one-file-system "$tree"
        mmdebstrap --mode=root --skip=check/qemu --architectures="${system#*-}" --aptopt="$tree.apt.conf" "$@" \
            "${system%-*}" "$tree" >"$tree.log" 2>&1 && return
    done
    tail -n 40 "$tree.log" >&2
    fail "could not make a $system tree in $attempt attempts"
}

# qemu 7.2 shows a guest the host's x86 /proc/cpuinfo, on which ai-edge-litert crashes.
cortex_a53_cpuinfo() {
    local number
    for number in $(seq 0 $(($(nproc --all) - 1))); do
        printf '%s\t: %s\n' processor "$number" Features 'fp asimd evtstrm crc32 cpuid' 'CPU implementer' 0x41 \
            'CPU architecture' 8 'CPU variant' 0x0 'CPU part' 0xd03 'CPU revision' 4
        echo
    done
}

make_sysroot() {
    local system=$1 tree=$cross/$1 packages=libstdc++6,python3-minimal,libpython3-stdlib
    describe_architecture "${system#*-}"
    # Wheels are built against the older release, so they run on both.
    if [ "${system%-*}" = bookworm ]; then packages+=,libc6-dev,libpython3-dev; fi
    # PyPI has no numpy for 32-bit ARM.
    if [ "$machine" = armv7l ]; then packages+=,python3-numpy; fi
    bootstrap "$system" "$tree" --variant=extract --include="$packages"

    # No install script has run, so this does the little that they would have.
    [ -e "$tree/lib" ] || ln -s usr/lib "$tree/lib"
    if [ "$machine" = aarch64 ]; then
        mkdir -p "$tree/proc"
        cortex_a53_cpuinfo >"$tree/proc/cpuinfo"
    fi
    cat >"$tree/run" <<EOF
#!/bin/sh
exec $qemu-static -cpu $cpu -L "$tree" -E OPENBLAS_NUM_THREADS=1 -U OPENBLAS_CORETYPE \\
    -E LD_LIBRARY_PATH="$tree/usr/lib/$triplet/blas:$tree/usr/lib/$triplet/lapack" "\$@"
EOF
    chmod +x "$tree/run"
    cat >"$tree/toolchain.cmake" <<EOF
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR $machine)
set(CMAKE_C_COMPILER $triplet-gcc)
set(CMAKE_SYSROOT "$tree")
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
EOF
}

# Unpacks a system's Python and libraries into $cross/SYSTEM, whose `run` starts one of its programs under qemu.
need_sysroot() {
    once "$cross/$1" make_sysroot "$1"
}

# Usage: wheel_for MACHINE
wheel_for() {
    local wheels=(dist/glucose_edge-*_"$1".whl)
    if [ ${#wheels[@]} != 1 ] || [ ! -f "${wheels[0]}" ]; then fail "dist/ must hold one $1 wheel; run make wheels"; fi
    echo "$PWD/${wheels[0]}"
}
