"""`eend-flex adapt`."""

import argparse
from pathlib import Path

from eend_flex.cli import written
from eend_flex.cli.options import add_model, chosen
from eend_flex.cli.outputs import Protected, files_of, model_files, model_output
from eend_flex.errors import InputError, stopping_on_signals
from eend_flex.extras import require

SUMMARY = "try new thresholds and fine-tuning on your own audio plus RTTM, and keep what is shown to help"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DIR", help="audio and RTTM files, a Kaldi data directory, or a Lhotse manifest")
    add("-o", "--output", default="adapted.safetensors", metavar="FILE", help="default: %(default)s")
    add_model(parser)
    add("--epochs", type=int, default=10, metavar="N", help="default: %(default)s")
    add("--learning-rate", type=float, default=1e-4, metavar="RATE", help="default: %(default)s")
    add("--held-out", type=float, default=0.33, metavar="SHARE", help="measured in each fold (default: %(default)s)")
    add("--take", choices=("thresholds", "fine-tuning"), help="write this, even if no gain is shown")
    add("--collar", type=float, default=0.25, metavar="SEC", help="for measuring (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="of the split and of training (default: %(default)s)")


def run(options: argparse.Namespace) -> int:
    require("torch", "adapt")
    from eend_flex.adaptation.candidates import CANDIDATES, START, Adapter, Schedule, best_candidate
    from eend_flex.adaptation.held_out import folds_of
    from eend_flex.formats.datadir import read_annotated
    from eend_flex.networks.loading import load_model, save_checkpoint
    from eend_flex.scoring.bootstrap import FEWEST, der_interval
    from eend_flex.scoring.corpus import check_collar
    from eend_flex.scoring.metrics import pooled

    check_collar(options.collar)
    data = read_annotated(options.data)
    read = [*files_of(data.audio.values()), *model_files(options.model, options.encoder)]
    output = model_output(options.output, Protected("adapt", options.force, read, [options.data]))
    folds = folds_of(data, options.held_out, options.seed)
    schedule = Schedule(options.epochs, options.learning_rate, options.seed)
    with stopping_on_signals(), written.only_writer(output):
        adapter = Adapter(load_model(*chosen(options)), data, schedule, options.collar)
        scores = {START: adapter.held_out_scores(START, folds)}
        if not (before := pooled(scores[START])).scored:
            raise InputError(
                f"{options.data}: a collar of {options.collar:g} s leaves no held-out speech to measure on"
            )
        scores |= {candidate: adapter.held_out_scores(candidate, folds) for candidate in CANDIDATES[1:]}
        choice = options.take or best_candidate(scores)
        save_checkpoint(output, adapter.model(choice))
        written.note(output, "adapt")
    count = len(scores[START])
    held_out = f"{count} recordings, in {len(folds)} folds" if count > 1 else "the end of the only recording"
    print(f"Held out: {before.scored:.0f} s of speech in {held_out}; two passes; collar {options.collar:g} s")
    for candidate in CANDIDATES[1:]:
        change = der_interval(scores[candidate], scores[START])
        bounds = f" [{change.low:+.2f}, {change.high:+.2f}]" * change.has_interval
        print(f"With {candidate}: {pooled(scores[candidate]).der:.2f} %, a change of {change.value:+.2f}{bounds}")
    print(f"DER before: {before.der:.2f} %\nDER after:  {pooled(scores[choice]).der:.2f} %")
    if choice == START:
        why = f"under {FEWEST} recordings cannot show one" if count < FEWEST else "no 95 % interval lies below zero"
        print(f"No gain is shown ({why}), so the starting model is kept.")
    print(f"Model: {output}, {'as it was' if choice == START else f'with {choice}'}")
    return 0
