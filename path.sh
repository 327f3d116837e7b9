# shellcheck shell=bash
# The recipe's environment. Makes .venv on first use; EEND_FLEX_VENV names a ready environment to use instead.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
[[ -n ${EEND_FLEX_VENV:-} ]] || "$root/utils/setup_env.sh"
export PATH="${EEND_FLEX_VENV:-$root/.venv}/bin:$PATH"
export PYTHONPATH="$root${PYTHONPATH:+:$PYTHONPATH}"
export PYTHONUTF8=1 PYTHONUNBUFFERED=1
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} # work is spread over jobs, not threads
