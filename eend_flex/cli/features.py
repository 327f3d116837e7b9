"""`eend-flex features`."""

import argparse
from pathlib import Path

from eend_flex.cli.model_options import add_model

SUMMARY = "write a model's log-mel features as Kaldi feats.ark and feats.scp"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DIR", help="a folder of audio, or a Kaldi data directory")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write in")
    add_model(parser)


def run(options: argparse.Namespace) -> int:
    from eend_flex.features.logmel import log_mel
    from eend_flex.formats.ark import write_features
    from eend_flex.formats.audio import read_audio
    from eend_flex.formats.datadir import read_sources
    from eend_flex.networks.loading import load_model
    from eend_flex.progress import progress

    sources, config = read_sources(options.data), load_model(options.model).config.features
    items = progress(sources.items(), "features")
    write_features(
        options.output, ((name, log_mel(read_audio(src, config.sample_rate), config)) for name, src in items)
    )
    print(options.output / "feats.scp")
    return 0
