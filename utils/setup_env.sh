#!/usr/bin/env bash
# Makes .venv from the pinned requirements, or brings it up to date. Does nothing when it is current.
# Usage: utils/setup_env.sh [dev]      (dev adds the server, Whisper, and the test and lint tools)
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# is_current NAME FILE...: whether NAME was installed from these files, in this place
is_current() { [[ -f .venv/$1.stamp && $(<".venv/$1.stamp") == "$(stamp "${@:2}")" ]]; }
stamp() { { pwd -P; cat "$@"; } | cksum; }
install() { .venv/bin/python -m pip install --quiet --disable-pip-version-check "$@" >&2; }

core=(pyproject.toml requirements/recipe.txt requirements/espnet.txt)
if ! is_current core "${core[@]}"; then
  echo "Installing into $PWD/.venv; this takes a few minutes, once." >&2
  "${PYTHON:-python3}" -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "needs Python 3.11 or newer: set PYTHON")'
  "${PYTHON:-python3}" -m venv .venv
  # The lists are complete, and ESPnet's own dependencies cannot be installed, so pip resolves nothing for them.
  install --requirement requirements/recipe.txt
  install --no-deps --requirement requirements/espnet.txt
  install --no-deps --editable .
  stamp "${core[@]}" >.venv/core.stamp
fi
dev=(requirements/dev.txt requirements/serve.txt requirements/transcribe.txt)
if [[ ${1:-} == dev ]] && ! is_current dev "${dev[@]}"; then
  install --no-deps "${dev[@]/#/--requirement=}"
  stamp "${dev[@]}" >.venv/dev.stamp
fi
