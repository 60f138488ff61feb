#!/bin/bash
# Everything that tests/system needs: Debian packages, our wheel, and the guest with the wheel installed.
# Usage, as root on x86-64 Debian, from the top of the checkout: hw/guest/prepare.sh PYTHON
set -euo pipefail
python=$1
out=build/guest
if [ "$(id -u)" != 0 ] || [ "$(uname -m)" != x86_64 ]; then
    echo "The system test builds an x86-64 Debian guest, so it must run as root on an x86-64 machine." >&2
    exit 2
fi

packages=(qemu-system-x86 mmdebstrap e2fsprogs chromium fonts-roboto-unhinted)
if [ "$(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>&1 | sort -u)" != installed ]; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 \
        "${packages[@]}" >/dev/null
fi

hw/guest/build-base.sh $out/base

rm -rf $out/wheel $out/wheels
pip=("$python" -m pip --disable-pip-version-check --quiet)
"${pip[@]}" wheel --no-deps --no-build-isolation --wheel-dir $out/wheel .
# For the guest's Python and C library, whatever the host has.
platforms=(--platform={linux,manylinux2014,manylinux_2_{17..36}}_x86_64)
"${pip[@]}" download --only-binary :all: --python-version 3.11 "${platforms[@]}" --dest $out/wheels $out/wheel/*.whl

hw/guest/build-image.sh $out/base $out/wheels $out/image
