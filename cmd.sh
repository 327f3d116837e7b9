# shellcheck shell=bash disable=SC2034,SC2154
# How jobs are launched: `./run.sh --backend slurm`, or change the default here. Edit the sbatch options to
# suit your cluster, for example --sbatch=--partition=gpu.
#   cpu_cmd: preparation, simulation, scoring    train_cmd: one task with --nproc processes    infer_cmd: the sweep
launch=(python "$root/utils/launch.py")

case ${backend:=local} in
local)
  cpu_cmd=("${launch[@]}")
  train_cmd=("${launch[@]}")
  infer_cmd=("${launch[@]}")
  ;;
slurm)
  cpu_cmd=("${launch[@]}" --slurm --sbatch=--mem=4G)
  train_cmd=("${launch[@]}" --slurm --sbatch=--requeue "--sbatch=--cpus-per-task=$((nproc * ${TRAIN_CPUS:-8}))")
  infer_cmd=("${launch[@]}" --slurm --sbatch=--mem=8G)
  if [[ $gpu == true ]]; then
    train_cmd+=("--sbatch=--gres=gpu:$nproc")
    infer_cmd+=(--sbatch=--gres=gpu:1)
  fi
  ;;
*) option_error "--backend must be local or slurm, not '$backend'" ;;
esac
