"""`eend-flex features`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eend_flex.cli.model_options import add_model, chosen
from eend_flex.cli.outputs import Protected, files_of, model_files
from eend_flex.errors import InputError, show_error

SUMMARY = "write a model's log-mel features as Kaldi feats.ark and feats.scp"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DIR", help="a folder of audio, a Kaldi data directory, or a Lhotse manifest")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write in")
    add_model(parser)


def run(options: argparse.Namespace) -> int:
    from eend_flex.features.stored import spectrum_settings
    from eend_flex.formats.ark import write_features
    from eend_flex.formats.audio import open_audio
    from eend_flex.formats.datadir import read_sources
    from eend_flex.progress import progress
    from eend_flex.streaming.audio_chunks import spectra_of
    from eend_flex.streaming.opening import open_model

    sources = read_sources(options.data)
    runner, _ = open_model(*chosen(options), {"precision": "float32"})
    if str(options.output) == "-":
        raise InputError("features cannot go to standard output; give a folder")
    protected = Protected([options.data, *files_of(sources.values()), *model_files(options.model, options.encoder)])
    archive = options.output / "feats.ark"
    protected.check(archive)
    protected.check(options.output / "feats.scp", adding=archive.exists())  # with no archive, it is not from here
    failed = []

    def matrices() -> Iterator[tuple[str, Any]]:
        for name, source in progress(sources.items(), "features"):
            try:
                with open_audio(source) as audio:
                    spectra = spectra_of(audio.blocks(), audio.rate, runner)
                yield name, spectra.take_all()
            except InputError as error:
                show_error(error, "eend-flex")
                failed.append(name)

    write_features(options.output, matrices(), spectrum_settings(runner.features))
    print(options.output / "feats.scp")
    return int(bool(failed))
