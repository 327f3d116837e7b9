"""`eend-flex adapt`."""

import argparse
from pathlib import Path

from eend_flex.cli.model_options import add_model, chosen
from eend_flex.cli.outputs import Protected, files_of, model_files, model_output
from eend_flex.errors import InputError

SUMMARY = "fine-tune a model on your own audio plus RTTM"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DIR", help="audio and RTTM files, a Kaldi data directory, or a Lhotse manifest")
    add("-o", "--output", default="adapted.safetensors", metavar="FILE", help="default: %(default)s")
    add_model(parser)
    add("--epochs", type=int, default=10, metavar="N", help="default: %(default)s")
    add("--learning-rate", type=float, default=1e-4, metavar="RATE", help="default: %(default)s")
    add("--held-out", type=float, default=0.2, metavar="SHARE", help="kept for measuring (default: %(default)s)")
    add("--collar", type=float, default=0.25, metavar="SEC", help="for measuring (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="of the split and of training (default: %(default)s)")


def run(options: argparse.Namespace) -> int:
    from eend_flex.adaptation.fine_tuning import fine_tune
    from eend_flex.adaptation.held_out import held_out_score, split
    from eend_flex.formats.datadir import read_annotated
    from eend_flex.networks.checkpoint import save_checkpoint
    from eend_flex.networks.loading import load_model

    data = read_annotated(options.data)
    read = [*files_of(data.audio.values()), *model_files(options.model, options.encoder)]
    output = model_output(options.output, Protected(read, [options.data]))
    training, held_out = split(data, options.held_out, options.seed)
    network = load_model(*chosen(options))
    before = held_out_score(network, held_out, options.collar)
    if not before.scored:
        raise InputError(f"{options.data}: a collar of {options.collar:g} s leaves no held-out speech to measure on")
    network = fine_tune(network, training, options.epochs, options.learning_rate, options.seed)
    save_checkpoint(output, network)
    after = held_out_score(network, held_out, options.collar)
    print(f"Held out: {before.scored:.0f} s of speech in {' '.join(held_out.audio)}; collar {options.collar:g} s")
    print(f"DER before: {before.der:.2f} %\nDER after:  {after.der:.2f} %")
    if after.der > before.der:
        print("The adapted model is worse there: try more data, fewer epochs or a lower rate.")
    print(f"Model: {output}")
    return 0
