#!/bin/bash
# Builds the root tree of the test guest: Debian 12 with systemd, BlueZ and kernel 6.12. Needs root.
# Usage: build-base.sh TREE. A tree that this same script has finished is kept.
set -euo pipefail
tree=$1
recipe=$(sha256sum <"$0")
[ "$(cat "$tree.recipe" 2>/dev/null)" = "$recipe" ] && exit 0

rm -rf --one-file-system "$tree" "$tree.recipe"
mkdir -p "$(dirname "$tree")"
# The guest's packages come the same way as the host's: same proxy, same checks.
{ apt-config dump | grep -E '^Acquire::(Check-|https?::)' || true; echo 'Acquire::Retries "3";'; } >"$tree.apt.conf"

# Kernel 6.1 cannot reconnect to a sensor while a phone is connected. Modules that the guest never loads are left out.
mmdebstrap --mode=root --variant=essential --architectures=amd64 --aptopt="$tree.apt.conf" \
    --dpkgopt=force-unsafe-io \
    --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/man/*' \
    --dpkgopt='path-exclude=/usr/share/locale/*' \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/sound/*' \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/gpu/*' \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/media/*' \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/net/*' \
    --include=systemd,systemd-sysv,udev,dbus,bluez,python3,python3-venv,libstdc++6,tzdata,kmod,procps,linux-image-6.12-amd64 \
    --setup-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"
        echo MODULES=list >"$1/etc/initramfs-tools/conf.d/small"
        printf "%s\n" virtio_pci virtio_blk ext4 crc32c_generic >"$1/etc/initramfs-tools/modules"' \
    bookworm "$tree"
chroot "$tree" python3 -m venv /opt/glucose-edge
echo "$recipe" >"$tree.recipe"
