"""`eend-flex adapt`."""

import argparse
from pathlib import Path

from eend_flex.cli.model_options import add_model
from eend_flex.cli.outputs import check_output

SUMMARY = "fine-tune a model on your own audio plus RTTM"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DIR", help="a folder of audio and RTTM files, or a Kaldi data directory")
    add("-o", "--output", type=Path, default=Path("adapted.safetensors"), metavar="FILE", help="default: %(default)s")
    add_model(parser)
    add("--epochs", type=int, default=10, metavar="N", help="default: %(default)s")
    add("--learning-rate", type=float, default=1e-4, metavar="RATE", help="default: %(default)s")
    add("--held-out", type=float, default=0.2, metavar="SHARE", help="kept for measuring (default: %(default)s)")
    add("--collar", type=float, default=0.25, metavar="SEC", help="for measuring (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="of the split and of training (default: %(default)s)")


def run(options: argparse.Namespace) -> int:
    from eend_flex.formats.datadir import read_annotated
    from eend_flex.networks.checkpoint import save_checkpoint
    from eend_flex.networks.loading import PRETRAINED, load_model
    from eend_flex.recipe.adaptation import fine_tune, held_out_score, split

    check_output(options.output, [options.model or PRETRAINED])
    training, held_out = split(read_annotated(options.data), options.held_out, options.seed)
    network = load_model(options.model)
    before = held_out_score(network, held_out, options.collar)
    network = fine_tune(network, training, options.epochs, options.learning_rate, options.seed)
    save_checkpoint(options.output, network)
    after = held_out_score(network, held_out, options.collar)
    print(f"Held out: {before.scored:.0f} s of speech in {' '.join(held_out.audio)}; collar {options.collar:g} s")
    print(f"DER before: {before.der:.2f} %\nDER after:  {after.der:.2f} %")
    if after.der > before.der:
        print("The adapted model is worse there: try more data, fewer epochs or a lower rate.")
    print(f"Model: {options.output}")
    return 0
