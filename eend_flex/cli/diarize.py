"""`eend-flex diarize`."""

import argparse
import contextlib
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

from eend_flex import limits
from eend_flex.cli import model_options, speaker_options
from eend_flex.cli.arguments import expanded, input_path
from eend_flex.cli.destinations import choose_destination
from eend_flex.cli.model_options import Model
from eend_flex.cli.outputs import Protected, files_of, model_files
from eend_flex.errors import InputError, show_error, stopping_on_signals
from eend_flex.formats import results
from eend_flex.formats.folders import find_files
from eend_flex.formats.speech_activity import SpeechActivity
from eend_flex.formats.text import STANDARD_INPUT, file_name

if TYPE_CHECKING:
    from eend_flex.cli.recordings import Recording

log = logging.getLogger(__name__)

SUMMARY = "say who speaks when in audio files"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=input_path, metavar="AUDIO", help="a file, a folder, a .scp, a Lhotse manifest, or -")
    add("-o", "--output", metavar="PATH", help="a file, or FOLDER/ for one file a recording (default: standard output)")
    add("--format", choices=list(results.SUFFIX), help="default: what the output's name says, or else rttm")
    add("--resume", action="store_true", help="keep the recordings that the output already holds, and do the rest")
    add("--jobs", type=int, default=1, metavar="N", help="recordings at a time, each in a process (default: 1)")
    model_options.add_file_options(parser)
    add("--microphones", action="store_true", help="the files start together and are one recording, named by the first")
    speaker_options.add_speakers(parser)
    add("--continuous", action="store_true", help="the recordings are one conversation, in order: labels carry over")
    speaker_options.add_state(parser)
    add("--speech-activity", type=Path, metavar="PATH", help="oracle speech: RTTM, labels, or a folder of ID.lab")
    add("--segments", action="store_true", help="take oracle speech from a Kaldi data directory's segments")
    add("--reco2num-spk", action="store_true", help="take the numbers of speakers from its reco2num_spk")
    add("--plot", type=Path, metavar="FILE", help="draw a timeline (.png, .pdf, .svg); of several, FILE-ID.png")
    add("--posteriors", type=Path, metavar="DIR", help="also write DIR/ID.h5")
    model_options.add_model_options(parser)


def _check(options: argparse.Namespace) -> None:
    if options.segments and options.speech_activity:
        raise InputError("--segments and --speech-activity both give the speech; keep one")
    if options.reco2num_spk and (options.num_speakers or options.max_speakers):
        raise InputError("--reco2num-spk gives the numbers of speakers; leave out --num-speakers and --max-speakers")
    if not 1 <= options.jobs <= limits.MAX_PROCESSES:
        raise InputError(f"--jobs must be from 1 to {limits.MAX_PROCESSES}, not {options.jobs}")
    if options.continuous or options.state:
        flag = "--continuous" if options.continuous else "--state"
        others = {"--jobs": options.jobs > 1, "--resume": options.resume, "--reco2num-spk": options.reco2num_spk}
        for other in (name for name, given in others.items() if given):
            raise InputError(f"{flag} makes one conversation of the recordings, and {other} treats each on its own")
    if sum(path is STANDARD_INPUT for path in options.inputs) > 1:
        raise InputError("standard input can be read only once; give - once")
    if str(options.posteriors) == "-":
        raise InputError("--posteriors: cannot go to standard output; give a folder")


def _recordings(options: argparse.Namespace) -> "tuple[list[Recording], Protected]":
    from eend_flex.cli.recordings import add_speech_activity, find_microphones, find_recordings

    inputs, speech = expanded(options.inputs), options.speech_activity
    use = {
        "segments": None if speech else options.segments,
        "reco2num_spk": None if options.num_speakers else options.reco2num_spk,
    }
    find = find_microphones if options.microphones else find_recordings
    recordings = find(inputs, use, channel=options.channel, track=options.track)
    read = [
        *inputs,
        *files_of(recording.source for recording in recordings),
        *model_files(options.model, options.encoder),
        *speaker_options.sample_files(options.speakers),
        speech,
    ]
    folders = [path for path in inputs if path.is_dir()]
    if speech:
        add_speech_activity(recordings, SpeechActivity(speech, [recording.name for recording in recordings]), speech)
        read += [path for path in find_files(speech) if path.suffix.lower() in (".lab", ".txt", ".rttm", "")]
    if any(path is STANDARD_INPUT for path in inputs):
        read.append(Path("/dev/stdin"))
    return recordings, Protected(read, folders)


def _extra_files(options: argparse.Namespace, names: list[str]) -> tuple[dict[str, Path], dict[str, Path]]:
    """Each recording's plot and posteriors, where they are wanted."""
    plot, folder = options.plot, options.posteriors
    plots = {name: plot.with_stem(f"{plot.stem}-{file_name(name)}") if names[1:] else plot for name in names if plot}
    return plots, {name: folder / f"{file_name(name)}.h5" for name in names if folder}


def _models(options: argparse.Namespace, recordings: "list[Recording]") -> tuple[Model, dict[Path, Model]]:
    """The model, and those of the feature archives that another has made. A state or an archive picks its own."""
    from eend_flex.formats.ark import ArkEntry
    from eend_flex.streaming.model_choice import model_of_spectra

    entries = [] if options.model else [one.source for one in recordings if isinstance(one.source, ArkEntry)]
    makers: dict[Path, str | None] = {}
    for entry in (entry for entry in entries if entry.path not in makers):
        try:
            spectra = entry.read()
        except InputError:  # it fails again in its turn
            continue
        if maker := makers.setdefault(entry.path, model_of_spectra(spectra, options.encoder)):
            log.info("%s: has the features of the model %s, so that model is used", entry.path, maker)
    names = list(dict.fromkeys(filter(None, makers.values())))
    of_archives = names[0] if names and len(entries) == len(recordings) else None
    model = model_options.load(options, speaker_options.model_of_state(options) or of_archives)
    others = {name: model_options.load(options, name) for name in names if name != model.name}
    return model, {path: others[name] for path, name in makers.items() if name in others}


def run(options: argparse.Namespace) -> int:
    mode = model_options.file_mode(options)
    _check(options)
    from eend_flex.cli.batch import Job, outcomes
    from eend_flex.formats.posteriors import write_posteriors
    from eend_flex.progress import progress

    recordings, protected = _recordings(options)
    names = [recording.name for recording in recordings]
    if options.plot:
        from eend_flex.reports import figures, timelines

        figures.check_suffix(options.plot)
    plots, posteriors = _extra_files(options, names)
    speaker_options.check_state(options.state, protected)
    written = {os.path.realpath(options.output)} if options.output else set()
    for path in filter(None, (*plots.values(), *posteriors.values(), options.state)):
        protected.check(path)
        if os.path.realpath(path) in written:
            raise InputError(f"{path}: is given for two outputs")
        written.add(os.path.realpath(path))
    model, for_archives = _models(options, recordings)
    conversation = speaker_options.load(model, options.speakers, options.state)
    destination = choose_destination(
        options.output, options.format, names, protected, options.resume, conversation.labels
    )
    to_do = [recording for recording in recordings if recording.name not in destination.done]
    if options.resume:
        log.info("%s: holds %d of %d recordings already", options.output, len(names) - len(to_do), len(names))
    job = Job(
        model, mode, options.mix, len(to_do) == 1, conversation, strategy=options.strategy, for_archives=for_archives
    )
    job.continuous = options.continuous or bool(options.state)

    failed = False
    with (
        stopping_on_signals(),
        contextlib.closing(outcomes(job, to_do, options.jobs)) as finished,
        contextlib.closing(destination),
    ):
        bar = progress(finished, "recordings", len(to_do)) if to_do[1:] else None
        for name, result in finished if bar is None else bar:
            if bar is not None:
                bar.clear()  # on a terminal, what is printed next would follow it on its line
            if isinstance(result, InputError):
                show_error(result, "eend-flex")
                destination.add(name, None)
                failed = True
                continue
            try:
                if name in posteriors:
                    write_posteriors(posteriors[name], result.posteriors)
                if name in plots:
                    timelines.plot_turns(plots[name], result.turns, result.posteriors.duration, name)
            except (InputError, OSError) as error:
                show_error(error, "eend-flex")
                failed = True
            facts = result.posteriors.duration, result.model, result.channels
            destination.add(name, results.format_result(destination.kind, name, result.turns, *facts))
            if options.state:
                job.conversation.save(options.state, model.runner)
    return int(failed)
