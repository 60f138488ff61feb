#!/bin/bash
# Installs the product as a user would, from a wheel and from git, each in a fresh environment with no torch.
# The wheel is built from the source archive of the working tree; git gives the last commit.
set -Eeuo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap '((BASH_SUBSHELL)) || { echo "failed at line $LINENO: $BASH_COMMAND"; tail -n 30 "$work"/*.log; } >&2' ERR
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH
cd "$work"

# Usage: check NAME WHAT_PIP_INSTALLS
check() {
    local bin=$work/$1/bin status=0
    python3 -m venv "$1"
    "$bin/pip" install --quiet --no-compile "$2" >pip.log 2>&1
    "$bin/python" -c 'import importlib.util, sys, edge
assert edge.__file__.startswith(sys.prefix), edge.__file__
assert not importlib.util.find_spec("torch")'

    "$bin/edge-replay" --demo --out "$1-out" --report "$1-out/report.html" >replay.log 2>&1
    [ "$(grep -c ,lstm, "$1-out/simulated-demo.forecasts.csv")" -gt 1000 ]
    grep -q ,low_soon,raised, "$1-out/simulated-demo.alerts.csv"
    [ -s "$1-out/report.html" ]
    for command in edge-daemon edge-ctl; do "$bin/$command" --help >help.log 2>&1; done

    "$bin/edge-train" "$checkout/edge/demo/simulated-demo.csv" --out model.pt >train.log 2>&1 || status=$?
    [ $status = 2 ]
    grep -qE '\[train\]|train extra' train.log
    [ "$(grep -c Traceback train.log)" = 0 ]
    echo "from $1: $("$bin/edge-replay" --version)"
}

packages=(build-essential git python3-dev python3-venv)
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null &&
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>&1 | sort -u)" != installed ]; then
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=600 \
        "${packages[@]}" >apt.log 2>&1
fi

python3 -m venv builder
builder/bin/pip install --quiet build >pip.log 2>&1
builder/bin/python -m build --outdir dist "$checkout" >build.log 2>&1
check wheel dist/*.whl
check git "git+file://$checkout"
