"""`eend-flex features`."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eend_flex.cli import written
from eend_flex.cli.options import add_model, chosen
from eend_flex.cli.outputs import Protected, files_of, model_files
from eend_flex.errors import InputError, show_error, stopping_on_signals

SUMMARY = "write a model's log-mel features as Kaldi feats.ark and feats.scp"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DIR", help="a folder of audio, a Kaldi data directory, or a Lhotse manifest")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write in")
    add_model(parser)


def run(options: argparse.Namespace) -> int:
    from eend_flex.backends.loading import open_model
    from eend_flex.features.stored import spectrum_settings
    from eend_flex.formats.ark import write_features
    from eend_flex.formats.audio.reader import open_audio
    from eend_flex.formats.datadir import read_sources
    from eend_flex.progress import progress
    from eend_flex.streaming.chunking import spectra_of

    sources = read_sources(options.data)
    backend, _ = open_model(*chosen(options), {"precision": "float32"})
    if str(options.output) == "-":
        raise InputError("features cannot go to standard output; give a folder")
    read = [options.data, *files_of(sources.values()), *model_files(options.model, options.encoder)]
    protected, outputs = (
        Protected("features", options.force, read),
        [options.output / "feats.ark", options.output / "feats.scp"],
    )
    for path in outputs:
        protected.check(path)
    failed = []

    def matrices() -> Iterator[tuple[str, Any]]:
        for name, source in progress(sources.items(), "features"):
            try:
                with open_audio(source) as audio:
                    spectra = spectra_of(audio.blocks(), audio.rate, backend)
                yield name, spectra.take_all()
            except InputError as error:
                show_error(error, "eend-flex")
                failed.append(name)

    with stopping_on_signals(), written.only_writer(outputs[0]):
        write_features(options.output, matrices(), spectrum_settings(backend.features))
        for path in outputs:
            written.note(path, "features")
    print(options.output / "feats.scp")
    return int(bool(failed))
