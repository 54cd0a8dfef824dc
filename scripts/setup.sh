#!/usr/bin/env bash
# Make .venv hold exactly the versions of requirements.lock, and this checkout.
# Safe to interrupt and to run again. PYTHON chooses the interpreter.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv="$(pwd -P)/.venv"
stamp="$venv/.epifield-ready"
unfinished="$venv/.epifield-unfinished"

fail() {
    printf 'error: %s\n' "$1" >&2
    exit 1
}

# Runs it, since a pyenv shim can exist and still fail.
is_new_enough() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

# Oldest first: 3.12 is the version that is tested.
candidates() {
    local minor path
    for minor in 12 13 14; do
        type -aP "python3.$minor" || true
        for path in "${PYENV_ROOT:-${HOME:-}/.pyenv}/versions/3.$minor"*/bin/python3; do
            echo "$path"
        done
    done
    type -aP python3 python || true
    uv python find --system '>=3.12' 2>/dev/null || true
}

find_python() {
    local path
    if [ -n "${PYTHON:-}" ]; then
        is_new_enough "$PYTHON" || fail "PYTHON=$PYTHON is not Python 3.12 or newer."
        echo "$PYTHON"
        return
    fi
    while IFS= read -r path; do
        if [[ "$path" != "$venv"/* ]] && is_new_enough "$path"; then
            echo "$path"
            return
        fi
    done < <(candidates)
    fail "epifield needs Python 3.12 or newer, and none was found on PATH, in pyenv or by uv.
Get one with either of these, and run make again:
    uv python install 3.12      (uv itself: pipx install uv)
    pyenv install 3.12
Or name one: make setup PYTHON=/path/to/python3.12"
}

# An environment's scripts hold its path, so one that was moved is of no use.
is_usable() {
    is_new_enough "$venv/bin/python" && grep -qsF "$venv" "$venv/bin/pip" &&
        "$venv/bin/python" -m pip --version >/dev/null 2>&1
}

holds_this_checkout() {
    "$venv/bin/python" -I - 2>/dev/null <<'PYTHON'
import importlib.metadata, importlib.util, pathlib, tomllib
here = pathlib.Path.cwd()
version = tomllib.loads((here / "pyproject.toml").read_text("utf-8"))["project"]["version"]
assert importlib.metadata.version("epifield") == version
assert pathlib.Path(importlib.util.find_spec("epifield").origin).parents[1] == here
PYTHON
}

wanted="$venv $(cat requirements.lock pyproject.toml | cksum)"
if [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
    exit 0
fi

if is_usable; then
    "$venv/bin/python" scripts/check_system.py
else
    python="$(find_python)"
    "$python" scripts/check_system.py
    echo "Making .venv with $python"
    "$python" -m venv --clear "$venv"
fi

install=("$venv/bin/python" -m pip install --disable-pip-version-check --no-deps)
# pip takes a package that it was writing when it was killed for a whole one.
[ ! -e "$unfinished" ] || install+=(--ignore-installed)
rm -f "$stamp"
touch "$unfinished"
echo "Installing the pinned packages (a few minutes and about 2 GB the first time)"
"${install[@]}" --quiet --requirement requirements.lock ||
    fail "pip could not install requirements.lock; its message is above. Run make again to go on."
holds_this_checkout || "${install[@]}" --quiet --no-build-isolation --editable .
echo "$wanted" >"$stamp"
rm "$unfinished"
echo "Ready. To use it in this shell: . .venv/bin/activate"
