#!/usr/bin/env bash
# The staged recipe. Every stage can be rerun: it does only what is missing or out of date.
set -euo pipefail

help_message='Usage: ./run.sh [--stage N] [--stop-stage N] [--recipe NAME] [--option value ...]

  --recipe NAME          mini (default), real_talk, real_talk_large, real_turns, real_turns_large,
                           open_speech, ami, voxconverse, paper_on_cpu, callhome or dihard2
  --stage N              first stage (0)
  --stop-stage N         last stage (9)
                           0 corpora   1 speech segments   2 simulation   3 two speakers   4 one to four
                           5 adapt     6 offline           7 online       8 score          9 tables and plots
  --work-dir DIR         where experiments go (exp)

Data (remembered for later runs; repeat an option for several folders):
  --speech DIR           <speaker>/**/audio
  --noise DIR, --rooms DIR
  --music DIR            instrumental music, and
  --sounds DIR           short sounds such as coughs and laughter: both are nobody
  --dev DIR, --test DIR  audio plus RTTM, a Kaldi data directory, or a Lhotse manifest
  --corpora FILE         a filled-in copy of conf/corpora.yaml
  --download             ami, voxconverse, open_speech: fetch the corpora
  --run-commands         let bash run the wav.scp pipes and Lhotse commands of these folders

Settings:
  --config FILE          YAML laid over the recipe (repeatable)
  --set KEY=VALUE        one setting, such as train.adapt.epochs=5 (repeatable)
  --strategies "A B", --buffer-sizes "10 50 100", --chunk-sizes "1 10", --seeds "0 1 2"
                         a strategy of your own is FILE.py:function or module:function
  --model NAME|PATH      evaluate this model and train nothing; with --test, on that folder alone
  --system NAME=RTTM     add a row for this output (repeatable); NAME@SECONDS=RTTM states its latency
  --stale-models WHAT    keep or retrain, when a new release has put a trained model out of date

Machine:
  --nj N                 parallel jobs (one for each core that the run may use; 32 under Slurm)
  --nproc N              training processes, one for each GPU (1)
  --backend local|slurm  see cmd.sh, which has the time and memory of Slurm jobs
  --gpu                  fail if no GPU works, and ask Slurm for them'

root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
recipe=mini stage=0 stop_stage=9 work_dir=$root/exp
speech=() noise=() rooms=() music=() sounds=() dev=() test=() corpora='' download=false run_commands=false
config=() set=() system=() strategies='' buffer_sizes='' chunk_sizes='' seeds='' model='' stale_models=''
nj='' nproc=1 backend='' gpu=false

. "$root/utils/parse_options.sh"
parse_options "recipe stage stop_stage work_dir speech noise rooms music sounds dev test corpora download run_commands
  config set system strategies buffer_sizes chunk_sizes seeds model stale_models nj nproc backend gpu" "$@"
check_number stage 0 9
check_number stop_stage "$stage" 100
[[ -z $nj ]] || check_number nj 1 10000
check_number nproc 1 1024
. "$root/cmd.sh"
. "$root/path.sh"
. "$root/utils/stages.sh"
export EEND_FLEX_STRATEGIES=$strategies # every job loads those that name a file or a module
export EEND_FLEX_STALE_MODELS=$stale_models

open_experiment --recipe="$root/egs/$recipe" --work-dir="$work_dir" --corpora="$corpora" --download="$download" \
  --model="$model" --strategies="$strategies" --buffer-sizes="$buffer_sizes" --chunk-sizes="$chunk_sizes" \
  --run-commands="$run_commands" --seeds="$seeds" \
  ${speech[@]+"${speech[@]/#/--speech=}"} ${noise[@]+"${noise[@]/#/--noise=}"} \
  ${rooms[@]+"${rooms[@]/#/--rooms=}"} ${dev[@]+"${dev[@]/#/--dev=}"} ${test[@]+"${test[@]/#/--test=}"} \
  ${music[@]+"${music[@]/#/--music=}"} ${sounds[@]+"${sounds[@]/#/--sounds=}"} \
  ${config[@]+"${config[@]/#/--config=}"} ${set[@]+"${set[@]/#/--set=}"} ${system[@]+"${system[@]/#/--system=}"}
check_gpu "${train_cmd[@]}"

if begin_stage 0 "prepare corpora as Kaldi data directories"; then
  check_corpora
  run_jobs prepare "${cpu_cmd[@]}"
fi

# A step runs only if the recipe uses it. Those that are marked "ours" are not the paper's, and its recipes skip them.
if begin_stage 1 "find speech segments; split speakers into training and validation"; then
  run_jobs vad "${cpu_cmd[@]}"
  run_jobs split "${cpu_cmd[@]}"
  run_jobs embed "${cpu_cmd[@]}" # ours: CAM++ embeds every speaker
fi

if begin_stage 2 "simulate mixtures with noise and room responses"; then
  run_jobs simulate "${cpu_cmd[@]}"
  run_jobs dump_mixtures "${cpu_cmd[@]}" # ours: features and distillation targets
fi

if begin_stage 3 "train on two speakers"; then
  run_training voices "${train_cmd[@]}" # ours: the clustering network's front end
  run_training two_speakers "${train_cmd[@]}"
fi

if begin_stage 4 "train on one to four speakers"; then
  run_training multi_speaker "${train_cmd[@]}"
  run_training robust "${train_cmd[@]}" # ours: harder mixtures, for `telephone`
  # Ours: the rest of the clustering network, on its front end's output.
  run_jobs dump_refiner_inputs "${cpu_cmd[@]}"
  run_training repooling "${train_cmd[@]}"
  run_jobs dump_counter_inputs "${cpu_cmd[@]}"
  run_training counter "${train_cmd[@]}"
  run_jobs dump_front_end "${cpu_cmd[@]}"
  run_training attractors "${train_cmd[@]}"
fi

if begin_stage 5 "adapt on the development set"; then
  run_training adapt "${train_cmd[@]}"
fi

if begin_stage 6 "offline inference"; then
  run_jobs offline "${infer_cmd[@]}"
fi

if begin_stage 7 "online inference over strategy x buffer x chunk x seed"; then
  run_jobs online "${infer_cmd[@]}"
fi

if begin_stage 8 "tune on the development set, if there is one, and score"; then
  run_jobs score "${cpu_cmd[@]}"
fi

if begin_stage 9 "tables and plots"; then
  run_jobs report "${cpu_cmd[@]}"
fi
