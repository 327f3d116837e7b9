#!/usr/bin/env bash
# Installs what the tests need into .venv, and runs them. Arguments go to pytest.
# `./test.sh --quick` runs those that start no recipe, server or training.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"
utils/setup_env.sh dev
if [[ ${1:-} == --quick ]]; then
  set -- tests/{backends,formats,networks,reports,scoring,simulation,streaming,transcripts} "${@:2}"
fi
workers=$(($(nproc) + 1)) # the tests of Slurm and of the server mostly wait
exec .venv/bin/python -m pytest --numprocesses "$workers" --maxprocesses 8 --dist loadfile --no-loadscope-reorder "$@"
