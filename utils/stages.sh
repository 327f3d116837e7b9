# shellcheck shell=bash disable=SC2154
# The functions that run.sh's stages call. They read its stage, stop_stage, nj, nproc, backend and gpu.
step=(python -m eend_flex.recipe)

# open_experiment OPTION...: resolve the settings, set $experiment to the folder, and list its $unused_steps
open_experiment() {
  local record
  experiment=$("${step[@]}" locate "$@")
  mkdir -p "$experiment"
  exec 9>>"$experiment/.lock" # every step reads the saved settings, so another run must not change them
  python "$root/utils/lock.py" <&9
  for record in "$experiment"/log/*.job; do # Slurm jobs that have outlived their run read them too
    [[ ! -e $record ]] || python "$root/utils/launch.py" --attach "$record"
  done
  unused_steps=$("${step[@]}" configure --stage="$stage" "$@")
  trap 'stopped $?' EXIT
}

stopped() {
  if (($1)) && [[ -n ${current_stage:-} ]]; then
    echo "run.sh: stage $current_stage stopped. Finished work is kept for the next run." >&2
  fi
}

# check_gpu LAUNCHER...: under --gpu, see that torch runs on one before any hours go into the first stages
check_gpu() {
  local passed=$experiment/log/gpu.passed
  [[ $gpu == true ]] && ((stage <= 7 && stop_stage >= 3)) || return 0
  if [[ $backend != slurm ]]; then
    "${step[@]}" probe "$nproc"
    return
  fi
  "${step[@]}" probe 0
  # A login node has no GPU, so it takes a job, once. From stage 3 on, the first real job is the test.
  if ((stage < 3)) && [[ ! -e $passed ]]; then
    echo "Trying the GPU in a short job." >&2
    "$@" --sbatch=--time=10 --jobs 1 --log "$experiment/log/gpu" -- "${step[@]}" probe "$nproc"
    touch "$passed"
  fi
}

# begin_stage NUMBER TITLE: whether the stage is wanted; if so, announce it
begin_stage() {
  ((stage <= $1 && $1 <= stop_stage)) || return 1
  current_stage=$1
  printf '[%d:%02d] Stage %d: %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1" "$2" >&2
}

check_corpora() { "${step[@]}" check "$experiment"; }

# run_step PROCESSES STEP LAUNCHER...: share out what is left of the step among at most $nj jobs
run_step() {
  local options=(--nj="${nj:-0}" --nproc="$1")
  [[ " $unused_steps " != *" $2 "* ]] || return 0
  [[ $gpu != true ]] || options+=(--gpu)
  "${step[@]}" run "${options[@]}" -- "$experiment" "${@:2}"
}

run_jobs() { run_step 1 "$@"; }

# Under torchrun when there are several processes.
run_training() { run_step "$nproc" "$@"; }
