"""`eend-flex label`."""

import argparse
from pathlib import Path

from eend_flex.cli import speaker_options, written
from eend_flex.cli.options import (
    add_file_options,
    add_model_options,
    chosen_details,
    file_mode,
    input_path,
    load_chosen_model,
)
from eend_flex.cli.outputs import Protected, files_of, model_files, transcript_output
from eend_flex.errors import InputError, stopping_on_signals
from eend_flex.formats.annotations import annotation_files
from eend_flex.formats.text import STANDARD_INPUT, id_from_name
from eend_flex.formats.turns import Turn
from eend_flex.transcripts.cues import Transcript
from eend_flex.transcripts.labelling import label, read_transcript, turns_from_rttm
from eend_flex.transcripts.writing import FORMATS, format_transcript

SUMMARY = "say who said each word or cue of a transcript"

_OVERRUN = 30.0  # seconds; Whisper can put words anywhere in its last window, even after the audio has ended


def _add_audio_options(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    speaker_options.add_speakers(parser)
    add_model_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("transcript", type=input_path, metavar="TRANSCRIPT", help="Whisper's JSON, SRT, WebVTT or CTM; or -")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--audio", type=input_path, metavar="FILE", help="find the speakers in this recording")
    source.add_argument("--rttm", type=input_path, metavar="FILE", help="take the speakers from these turns")
    add("-o", "--output", metavar="FILE", help="default: standard output")
    add("--format", choices=FORMATS, help="default: what the output's name says, or else txt")
    add("--recording", type=id_from_name, metavar="ID", help="which recording, of several in the CTM or the RTTM")
    _add_audio_options(parser)


def _check(options: argparse.Namespace) -> None:
    if options.transcript is STANDARD_INPUT and (options.audio or options.rttm) is STANDARD_INPUT:
        raise InputError("standard input can be read only once; give - once")
    file_mode(options)
    _add_audio_options(audio_only := argparse.ArgumentParser())
    for name, default in vars(audio_only.parse_args([])).items():
        if options.rttm and getattr(options, name) != default:
            raise InputError(f"--{name.replace('_', '-')} is for --audio; with --rttm no model is run")


def _protect(output: Path | None, force: bool, inputs: list[Path]) -> None:
    if output:
        read = [Path("/dev/stdin") if path is STANDARD_INPUT else path for path in inputs]
        Protected("label", force, read).check(output)


def _diarize(options: argparse.Namespace, transcript: Transcript, output: Path | None) -> list[Turn]:
    from eend_flex.cli.diarize.inputs import find_recordings
    from eend_flex.cli.diarize.workers import Job

    if options.recording and not transcript.recording:
        raise InputError(f"{options.transcript}: is not CTM, so --recording has nothing to pick; leave it out")
    unused = dict.fromkeys(("segments", "reco2num_spk"))
    recording, *more = find_recordings([options.audio], unused, channel=options.channel, track=options.track)
    if more:
        raise InputError(f"{options.audio}: holds several recordings; give the one that was transcribed")
    read = [options.audio, *files_of([recording.source]), *model_files(options.model, options.encoder)]
    _protect(output, options.force, [*read, *speaker_options.sample_files(options.speakers)])
    model = load_chosen_model(options)
    job = Job(model, file_mode(options), options.mix, True, speaker_options.load(model, options.speakers))
    job.details = chosen_details(options, model.backend)
    _, result = job(recording)
    if isinstance(result, InputError):
        raise result
    last = max((cue.span[1] for cue in transcript.cues if cue.text.strip()), default=0.0)
    if last > (duration := result.posteriors.duration) + _OVERRUN:
        raise InputError(
            f"{options.transcript}: reaches {last:.1f} s, but {options.audio} is {duration:.1f} s long; "
            "is it of this recording, and are its times in seconds?"
        )
    transcript.fields["diarization_model"] = result.model
    return result.turns


def run(options: argparse.Namespace) -> None:
    _check(options)
    output, kind = transcript_output(options.output, options.format)
    _protect(
        output,
        options.force,
        [options.transcript, *(annotation_files(options.rttm, "rttm") if options.rttm else [options.audio])],
    )
    transcript = read_transcript(options.transcript, options.recording)
    with stopping_on_signals(), written.only_writer(output):
        if options.rttm:
            label(transcript, turns_from_rttm(options.rttm, transcript, options.recording))
        else:
            label(transcript, _diarize(options, transcript, output))
        if output:
            written.write(output, format_transcript(transcript, kind), {"command": "label"})
        else:
            print(format_transcript(transcript, kind), end="")
