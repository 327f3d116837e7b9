"""`eend-flex diarize`."""

import argparse
import json
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from eend_flex.cli import model_options
from eend_flex.cli.outputs import check_output
from eend_flex.errors import InputError, show_error
from eend_flex.formats.annotations import LABEL_SUFFIXES, format_labels, format_rttm, read_speech_activity
from eend_flex.formats.atomic import write_text
from eend_flex.formats.text import file_name, id_from_name
from eend_flex.formats.turns import Turn, cropped, in_order

if TYPE_CHECKING:
    from eend_flex.formats.ark import ArkEntry
    from eend_flex.formats.audio import AudioSource

log = logging.getLogger(__name__)

SUMMARY = "say who speaks when in audio files"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="AUDIO", help="a file, a folder, a wav.scp or a feats.scp")
    add("-o", "--output", type=Path, metavar="FILE", help="write here instead of to standard output")
    add("--format", choices=["rttm", "json", "audacity"], help="default: json for -o *.json, else rttm")
    add("--offline", action="store_true", help="one pass over each whole recording, with no buffer")
    add("--channel", type=int, metavar="N", help="use this channel, counted from 1, instead of mixing down")
    add("--speech-activity", type=Path, metavar="PATH", help="oracle speech: RTTM, labels, or a folder of ID.lab")
    add("--plot", type=Path, metavar="FILE", help="draw a timeline (.png, .pdf, .svg); of several, FILE-ID.png")
    add("--posteriors", type=Path, metavar="DIR", help="also write DIR/ID.h5")
    model_options.add_model_options(parser)


def _recordings(paths: list[Path], channel: int | None) -> "dict[str, AudioSource | ArkEntry]":
    """The inputs by recording id. A file's id is its stem; where that is taken, a number is added."""
    from dataclasses import replace

    from eend_flex.formats.ark import read_feats_scp
    from eend_flex.formats.audio import AudioSource, find_audio
    from eend_flex.formats.datadir import read_sources, read_wav_scp

    found: list[tuple[str, AudioSource | ArkEntry]] = []
    for path in paths:
        before = len(found)
        if path.suffix == ".scp":
            found += (read_feats_scp(path) if "feats" in path.name else read_wav_scp(path)).items()
        elif (path / "wav.scp").is_file():
            found += read_sources(path).items()
        else:
            found += [(id_from_name(f.stem), AudioSource(f)) for f in (find_audio(path) if path.is_dir() else [path])]
        if len(found) == before:  # fails in its turn, like any bad file
            found.append((id_from_name(path.name), AudioSource(path, label=f"{path}: holds no recording")))
    named: dict[str, AudioSource | ArkEntry] = {}
    stems = {stem for stem, _ in found}
    for stem, source in found:
        name, number = stem, 1
        while name in named or (name != stem and name in stems):
            number += 1
            name = f"{stem}_{number}"
        if name != stem:
            log.warning("%s: the id '%s' is taken by %s, so this is '%s'", source, stem, named[stem], name)
        named[name] = (
            replace(source, channel=channel) if channel is not None and isinstance(source, AudioSource) else source
        )
    return named


def _text(kind: str, name: str, turns: list[Turn], duration: float) -> str:
    if kind == "json":
        record = {"recording": name, "duration": round(duration, 3), "turns": [turn._asdict() for turn in turns]}
        return json.dumps(record, ensure_ascii=False) + "\n"
    return format_labels(turns) if kind == "audacity" else format_rttm(name, turns)


def run(options: argparse.Namespace) -> int:
    from eend_flex.formats.ark import ArkEntry
    from eend_flex.formats.audio import SUFFIXES
    from eend_flex.formats.posteriors import write_posteriors
    from eend_flex.streaming.decisions import to_turns
    from eend_flex.streaming.recordings import from_audio, from_spectra

    recordings = _recordings(options.inputs, options.channel)
    kind = options.format or ("json" if options.output and options.output.suffix == ".json" else "rttm")
    if kind == "audacity" and len(recordings) > 1:
        raise InputError("Audacity labels have no recording id; give one recording at a time")
    if options.speech_activity and options.speech_activity.suffix.lower() in LABEL_SUFFIXES and len(recordings) > 1:
        raise InputError(f"{options.speech_activity}: labels are for one recording; give RTTM, or a folder of ID.lab")
    if options.offline and (options.chunk or options.buffer or options.strategy):
        raise InputError("--offline uses no chunk, buffer or strategy; leave those options out")
    if options.output and options.output.suffix.lower() in SUFFIXES:
        raise InputError(f"{options.output}: has the name of an audio file, and the output is text")
    for path in (options.output, options.plot):
        check_output(path, [*options.inputs, options.model, options.speech_activity])
    if options.plot:
        from eend_flex.reports import figures, timelines

        figures.check_suffix(options.plot)
    runner, decoding = model_options.load(options)

    texts = []
    try:
        for name, source in recordings.items():
            try:
                speech = options.speech_activity and read_speech_activity(options.speech_activity, name)
                if isinstance(source, ArkEntry):
                    posteriors = from_spectra(runner, decoding, options.offline, source.read(), source)
                else:
                    posteriors = from_audio(runner, decoding, options.offline, source, show_progress=True)
            except (InputError, OSError) as error:
                show_error(error, "eend-flex")
                continue
            turns = to_turns(posteriors, decoding)
            turns = turns if speech is None else in_order(cropped(turns, speech))
            texts.append(_text(kind, name, turns, posteriors.duration))
            if not options.output:
                sys.stdout.write(texts[-1])
                sys.stdout.flush()
            if options.posteriors:
                write_posteriors(options.posteriors / f"{file_name(name)}.h5", posteriors)
            if plot := options.plot:
                plot = plot.with_stem(f"{plot.stem}-{file_name(name)}") if len(recordings) > 1 else plot
                timelines.plot_turns(plot, turns, posteriors.duration, name)
    finally:  # what is finished is kept, even after Ctrl-C
        if options.output and texts:
            write_text(options.output, "".join(texts))
    return int(len(texts) < len(recordings))
