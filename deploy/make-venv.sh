#!/bin/sh
# Makes .venv for the Makefile: with the interpreter given, or else the first that fits.
# The range is pyproject.toml's, for which every pin in constraints.txt has a wheel.
set -eu
oldest=11
newest=14
needed="Python 3.$oldest to 3.$newest"

fits() {
    "$1" -c "import sys; sys.exit(not (3, $oldest) <= sys.version_info[:2] <= (3, $newest))" \
        >/dev/null 2>&1
}

origin() {
    "$1" -c "import sys; print(sys.version, sys.base_prefix)"
}

fail() {
    echo "$1" >&2
    exit 1
}

python=${1:-}
if [ -n "$python" ] && ! fits "$python"; then
    fail "PYTHON=$python is not $needed, which spectral-nfp needs."
fi
if fits .venv/bin/python && [ -x .venv/bin/pip ]; then
    if [ -z "$python" ] || [ "$(origin "$python")" = "$(origin .venv/bin/python)" ]; then
        exit 0
    fi
fi

candidate=python3
minor=$newest
while [ -z "$python" ]; do
    if fits "$candidate"; then
        python=$candidate
    elif [ "$minor" -lt "$oldest" ]; then
        fail "spectral-nfp needs $needed, and the PATH has none. Install one, or name it: make PYTHON=/path/to/python"
    fi
    candidate=python3.$minor
    minor=$((minor - 1))
done

# Over another interpreter's environment, venv would keep the links to that one.
rm -f .venv/bin/python*
"$python" -m venv .venv ||
    fail "$python cannot make a virtual environment. On Debian or Ubuntu, install its -venv package."
