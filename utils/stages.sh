# shellcheck shell=bash disable=SC2154
# The functions that run.sh's stages call. They read its stage, stop_stage, nj and nproc.
step=(python -m eend_flex.recipe)
worker=("${step[@]}")

# open_experiment OPTION...: resolve the settings, and set $experiment to the folder
open_experiment() {
  experiment=$("${step[@]}" locate "$@")
  mkdir -p "$experiment"
  exec 9>>"$experiment/.lock" # every step reads the saved settings, so another run must not change them
  python "$root/utils/lock.py" <&9
  "${step[@]}" configure "$@"
  trap 'stopped $?' EXIT
}

stopped() {
  if (($1)) && [[ -n ${current_stage:-} ]]; then
    echo "run.sh: stage $current_stage stopped. Finished work is kept for the next run." >&2
  fi
}

# begin_stage NUMBER TITLE: whether the stage is wanted; if so, announce it
begin_stage() {
  ((stage <= $1 && $1 <= stop_stage)) || return 1
  current_stage=$1
  printf '[%d:%02d] Stage %d: %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1" "$2" >&2
}

check_corpora() { "${step[@]}" check "$experiment"; }

# run_jobs STEP LAUNCHER...: share out what is left of the step among at most $nj jobs
run_jobs() {
  local name=$1 jobs
  shift
  jobs=$("${step[@]}" plan "$experiment" "$name")
  ((jobs <= nj)) || jobs=$nj
  if ((jobs)); then
    "$@" --jobs "$jobs" --log "$experiment/log/$name" -- "${worker[@]}" work "$experiment" "$name" JOB "$jobs"
  fi
  "${step[@]}" finish "$experiment" "$name"
}

# run_training PHASE LAUNCHER...: the same, under torchrun when there are several processes
run_training() {
  local worker=("${step[@]}")
  ((nproc == 1)) || worker=(python -m torch.distributed.run --nproc-per-node="$nproc"
    --rdzv-backend=c10d --rdzv-endpoint=127.0.0.1:0 --local-addr=127.0.0.1 -m eend_flex.recipe)
  run_jobs "$@"
}
