"""`eend-flex diarize`."""

import argparse
import contextlib
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eend_flex import limits
from eend_flex.cli import speaker_options, written
from eend_flex.cli.options import (
    Model,
    add_file_options,
    add_model_options,
    chosen_details,
    expanded,
    file_mode,
    input_path,
    load_chosen_model,
)
from eend_flex.cli.outputs import Protected, files_of, model_files
from eend_flex.errors import InputError, show_error, stopping_on_signals
from eend_flex.formats import results
from eend_flex.formats.files import find_files
from eend_flex.formats.oracle_vad import SpeechActivity
from eend_flex.formats.text import STANDARD_INPUT, file_name

if TYPE_CHECKING:
    from eend_flex.cli.diarize.destinations import Destination
    from eend_flex.cli.diarize.inputs import Recording
    from eend_flex.cli.diarize.workers import Job

log = logging.getLogger(__name__)

SUMMARY = "say who speaks when in audio files"
Extras = tuple[dict[str, Path], dict[str, Path]]


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=input_path, metavar="AUDIO", help="a file, a folder, a .scp, a Lhotse manifest, or -")
    add("-o", "--output", metavar="PATH", help="a file, or FOLDER/ for one file a recording (default: standard output)")
    add("--format", choices=list(results.SUFFIX), help="default: what the output's name says, or else rttm")
    add("--resume", action="store_true", help="keep the output's results, and do the new and changed recordings")
    add("--jobs", type=int, default=1, metavar="N", help="recordings at a time, each in a process (default: 1)")
    add_file_options(parser)
    add("--microphones", action="store_true", help="the files start together and are one recording, named by the first")
    speaker_options.add_speakers(parser)
    add("--continuous", action="store_true", help="the recordings are one conversation, in order: labels carry over")
    speaker_options.add_state(parser)
    add("--speech-activity", type=Path, metavar="PATH", help="oracle speech: RTTM, labels, or a folder of ID.lab")
    add("--segments", action="store_true", help="take oracle speech from a Kaldi data directory's segments")
    add("--reco2num-spk", action="store_true", help="take the numbers of speakers from its reco2num_spk")
    add("--embeddings", action="store_true", help="give each speaker's embedding in JSON; it identifies their voice")
    add("--plot", type=Path, metavar="FILE", help="draw a timeline (.png, .pdf, .svg); of several, FILE-ID.png")
    add("--posteriors", type=Path, metavar="DIR", help="also write DIR/ID.h5")
    add_model_options(parser)


def _check(options: argparse.Namespace) -> None:
    if options.segments and options.speech_activity:
        raise InputError("--segments and --speech-activity both give the speech; keep one")
    if options.reco2num_spk and (options.num_speakers or options.min_speakers or options.max_speakers):
        raise InputError("--reco2num-spk gives the numbers of speakers; leave out the options that do")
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
    from eend_flex.cli.diarize.inputs import add_speech_activity, find_microphones, find_recordings, in_spoken_order

    inputs, speech = expanded(options.inputs), options.speech_activity
    use = {
        "segments": None if speech else options.segments,
        "reco2num_spk": None if options.num_speakers else options.reco2num_spk,
    }
    find = find_microphones if options.microphones else find_recordings
    recordings = find(inputs, use, channel=options.channel, track=options.track)
    if options.continuous or options.state:
        recordings = in_spoken_order(recordings)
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
    return recordings, Protected("diarize", options.force, read, folders)


def _extra_files(options: argparse.Namespace, recordings: "list[Recording]", protected: Protected) -> Extras:
    """Each recording's plot and posteriors, where they are wanted."""
    plot, folder, names = options.plot, options.posteriors, [recording.name for recording in recordings]
    if plot:
        from eend_flex.reports import figures

        figures.check_suffix(plot)
    plots = {name: plot.with_stem(f"{plot.stem}-{file_name(name)}") if names[1:] else plot for name in names if plot}
    posteriors = {name: folder / f"{file_name(name)}.h5" for name in names if folder}
    taken = {os.path.realpath(options.output)} if options.output else set()
    for path in filter(None, (*plots.values(), *posteriors.values(), options.state)):
        protected.check(path, adding=options.resume or path is options.state)
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: is given for two outputs")
        taken.add(os.path.realpath(path))
    return plots, posteriors


def _models(options: argparse.Namespace, recordings: "list[Recording]") -> tuple[Model, dict[Path, Model]]:
    """The model, and those of the feature archives that another has made. A state or an archive picks its own."""
    from eend_flex.backends.loading import model_of_spectra
    from eend_flex.formats.ark import ArkEntry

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
    model = load_chosen_model(options, speaker_options.model_of_state(options) or of_archives)
    others = {name: load_chosen_model(options, name) for name in names if name != model.name}
    return model, {path: others[name] for path, name in makers.items() if name in others}


def _settings(options: argparse.Namespace, job: "Job") -> dict[str, Any]:
    """All that a result depends on, beside its recording."""
    from eend_flex.settings import digest, plain
    from eend_flex.streaming.strategy_files import strategy_fingerprint

    (backend, decoding, name), enrolment = job.model, job.conversation.enrolment
    samples = [(path.name, path.stat().st_size) for path in speaker_options.sample_files(options.speakers)]
    return {
        "model": f"{Path(name).name} ({backend.fingerprint[:8]})",
        "mode": job.mode,
        **plain(decoding),
        **job.details.model_dump(exclude_defaults=True),
        "strategy's code": strategy_fingerprint(decoding.strategy) if ":" in (options.strategy or "") else None,
        **{key: getattr(options, key) for key in ("mix", "channel", "track")},
        "speakers": f"{', '.join(enrolment.names)} ({digest(samples)[:8]})" if enrolment.names else None,
    }


def _diarize_all(
    options: argparse.Namespace, job: "Job", to_do: "list[Recording]", destination: "Destination", extras: Extras
) -> bool:
    """Whether all went well."""
    from eend_flex.cli.diarize.resume import Entry
    from eend_flex.cli.diarize.workers import outcomes
    from eend_flex.formats.posteriors import write_posteriors
    from eend_flex.progress import progress

    (plots, posteriors), failed = extras, False
    inputs = {one.name: (one.title, one.origin, one.fingerprint) for one in to_do}  # as they are before they are read
    with contextlib.closing(outcomes(job, to_do, options.jobs)) as finished:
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
                    written.note(posteriors[name], "diarize")
                if name in plots:
                    from eend_flex.reports.timelines import plot_turns

                    plot_turns(plots[name], result.turns, result.posteriors.duration, name)
                    written.note(plots[name], "diarize")
            except (InputError, OSError) as error:
                show_error(error, "eend-flex")
                failed = True
            title, origin, fingerprint = inputs[name]
            facts = result.posteriors.duration, result.model, result.channels
            text = results.format_result(destination.kind, title, result.turns, *facts)
            destination.add(name, Entry(text, origin, fingerprint))
            if options.state:
                job.conversation.save(options.state, job.model.backend)
    return not failed


def run(options: argparse.Namespace) -> int:
    mode = file_mode(options)
    _check(options)
    from eend_flex.cli.diarize.destinations import open_destination
    from eend_flex.cli.diarize.resume import Batch
    from eend_flex.cli.diarize.workers import Job

    recordings, protected = _recordings(options)
    speaker_options.check_state(options.state, protected)
    _extra_files(options, recordings, protected)  # so that a bad name is refused before the model is loaded
    with stopping_on_signals(), written.only_writer(options.state):
        model, for_archives = _models(options, recordings)
        conversation = speaker_options.load(model, options.speakers, options.state)
        details = chosen_details(options, model.backend)
        continuous = options.continuous or bool(options.state)
        job = Job(model, mode, options.mix, False, conversation, continuous, options.strategy, details, for_archives)
        batch = Batch(recordings, _settings(options, job), conversation.labels, options.resume)
        with open_destination(options.output, options.format, batch, protected) as destination:
            if details.embeddings and destination.kind != "json":
                raise InputError("--embeddings are written in JSON only; give --format json")
            extras = _extra_files(options, recordings, protected)
            lacking = {name for files in extras for name, path in files.items() if not path.exists()}
            to_do = [one for one in recordings if one.name in lacking or not batch.is_done(one, destination.held)]
            if options.resume:
                for path in (files[one.name] for files in extras for one in to_do if files):
                    protected.check(path)
                count = len(recordings)
                log.info("%s: holds %d of %d recordings already", options.output, count - len(to_do), count)
            job.show_progress = len(to_do) == 1
            return int(not _diarize_all(options, job, to_do, destination, extras))
