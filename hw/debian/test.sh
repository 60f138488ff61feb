#!/bin/bash
# Tests the package in dist/ in a clean arm64 root of each release, under qemu-user.
# shellcheck source=hw/cross/common.sh
source "$(dirname "$0")/../cross/common.sh"

work=$PWD/build/deb
packages=(dist/glucose-edge_*_arm64.deb)
[ -f "${packages[0]}" ] || fail "dist/ holds no package; run make deb"

# Start again in namespaces of our own, so that no mount or process outlives this script, however it ends.
if [ "${1:-}" != --isolated ]; then
    need_tools
    need_packages iproute2
    exec unshare --mount --pid --fork --kill-child --mount-proc hw/debian/test.sh --isolated
fi

# Has the kernel hand arm64 programs to qemu, until this script ends.
register_qemu() {
    local binfmt=/proc/sys/fs/binfmt_misc name=glucose-edge-$RANDOM$RANDOM
    mount -t binfmt_misc binfmt_misc $binfmt
    # shellcheck disable=SC2064
    trap "echo -1 >$binfmt/$name" EXIT
    trap 'exit 130' INT TERM HUP
    # The line that qemu-user-static offers to systemd, under our own name.
    sed -n "s/^:qemu-aarch64:/:$name:/p" /usr/lib/binfmt.d/qemu-aarch64.conf >$binfmt/register
}

# The same package as a later release: one module has gone, and the example configuration has changed.
make_later_release() {
    local tree=$work/later
    rm -rf "$tree"
    dpkg-deb --raw-extract "${packages[0]}" "$tree"
    sed -i 's/^Version: .*/&+later/' "$tree/DEBIAN/control"
    echo '# A later release.' >>"$tree/usr/share/glucose-edge/config.example.toml"
    rm -r "$tree"/usr/lib/glucose-edge/lib/*/site-packages/training_export "$tree/DEBIAN/md5sums"
    dpkg-deb --root-owner-group -Znone --build "$tree" "$work/later.deb" >/dev/null
    rm -r "$tree"
}

test_release() {
    local root=$work/root-$1
    # No more than Raspberry Pi OS Lite has, and no compiler, pip or BlueZ.
    once "$work/clean-$1" bootstrap "$1-arm64" "$work/clean-$1" --variant=apt --include=python3,passwd,tzdata \
        --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*'
    rm -rf --one-file-system "$root"
    cp -a "$work/clean-$1" "$root"
    cp "${packages[0]}" "$root/tmp/first.deb"
    cp "$work/later.deb" hw/debian/test-inside.sh "$root/tmp"
    cortex_a53_cpuinfo >"$root/tmp/cpuinfo"
    # The new network namespace has only a loopback, which shows that the install needs no network.
    # shellcheck disable=SC2016
    timeout 1800 unshare --mount --net --pid --fork --kill-child sh -ec '
        ip link set lo up
        mount -t proc proc "$1/proc"
        mount --bind "$1/tmp/cpuinfo" "$1/proc/cpuinfo"
        exec env -i PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 QEMU_CPU="$QEMU_CPU" chroot "$1" bash /tmp/test-inside.sh' - "$root"
    rm -rf --one-file-system "$root"
}

describe_architecture arm64
export QEMU_CPU=$cpu
register_qemu
make_later_release
for_each test_release "${!python_of[@]}"
rm "$work/later.deb"
