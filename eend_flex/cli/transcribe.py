"""`eend-flex transcribe`."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from eend_flex.cli import speaker_options, written
from eend_flex.cli.options import (
    add_asr,
    add_file_options,
    add_model_options,
    chosen_details,
    expanded,
    file_mode,
    input_path,
    load_chosen_model,
)
from eend_flex.cli.outputs import Protected, files_of, model_files, names_a_folder, transcript_output
from eend_flex.errors import InputError, show_error, stopping_on_signals
from eend_flex.extras import require
from eend_flex.formats.text import STANDARD_INPUT, one_line, relative_path
from eend_flex.transcripts.cues import Transcript
from eend_flex.transcripts.writing import FORMATS, format_transcript

if TYPE_CHECKING:
    from eend_flex.cli.diarize.inputs import Recording
    from eend_flex.cli.diarize.workers import Job
    from eend_flex.transcription.transcriber import Transcriber

log = logging.getLogger(__name__)

SUMMARY = "say who said what in audio files, with Whisper"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=input_path, metavar="AUDIO", help="a file, a folder, a .scp, a Lhotse manifest, or -")
    add("-o", "--output", metavar="PATH", help="a file, or FOLDER/ for one file a recording (default: standard output)")
    add("--format", choices=FORMATS, help="default: what the output's name says, or else txt")
    add_asr(parser)
    add("--language", metavar="NAME", help="such as en or German (default: that of each recording's first speech)")
    add_file_options(parser)
    add("--microphones", action="store_true", help="the files start together and are one recording, named by the first")
    speaker_options.add_speakers(parser)
    add_model_options(parser)


def _outputs(options: argparse.Namespace, recordings: "list[Recording]") -> tuple[list[Path | None], str]:
    """Each recording's file, or none for standard output, and the format."""
    if options.output not in (None, "", "-") and (names_a_folder(options.output) or Path(options.output).is_dir()):
        kind = options.format or "txt"
        return [Path(options.output) / f"{relative_path(recording.name)}.{kind}" for recording in recordings], kind
    path, kind = transcript_output(options.output, options.format)
    if recordings[1:] and (path or kind in ("srt", "vtt")):
        raise InputError("each recording's transcript needs a file of its own; give -o FOLDER/")
    return [path] * len(recordings), kind


def _transcript(recording: "Recording", job: "Job", transcriber: "Transcriber") -> Transcript:
    from eend_flex.formats.audio.reader import open_audio
    from eend_flex.formats.audio.sound import Sound
    from eend_flex.formats.audio.sources import AudioSource
    from eend_flex.progress import progress

    if recording.problem or not isinstance(source := recording.source, AudioSource):
        raise InputError(recording.problem or f"{recording.source}: holds features, and Whisper needs the audio")
    with open_audio(source) as audio:
        turns, _, model, channels = job.result_for(recording, audio)
        with progress((), f"{source}: transcribing", 100) as bar:
            sound = Sound.of(audio, source)
            transcript = transcriber.transcript(
                sound, turns, channels, lambda done: bar.update(int(100 * done) - bar.n)
            )
    if not transcript.cues:
        log.warning("%s: no speech was found", source)
    transcript.fields |= {"recording": recording.title, "diarization_model": model}
    return transcript


def run(options: argparse.Namespace) -> int:
    mode = file_mode(options)
    require("transcribe", "`transcribe`")
    import torch

    from eend_flex.cli.diarize.inputs import find_microphones, find_recordings
    from eend_flex.cli.diarize.workers import Job
    from eend_flex.hardware.host import cores
    from eend_flex.transcription.recognizer import load_recognizer
    from eend_flex.transcription.transcriber import Transcriber

    inputs, find = expanded(options.inputs), find_microphones if options.microphones else find_recordings
    recordings = find(inputs, dict.fromkeys(("segments", "reco2num_spk")), channel=options.channel, track=options.track)
    read = [Path("/dev/stdin") if path is STANDARD_INPUT else path for path in inputs]
    read += [*files_of(recording.source for recording in recordings), *model_files(options.model, options.encoder)]
    protected = Protected("transcribe", options.force, [*read, *speaker_options.sample_files(options.speakers)])
    (outputs, kind), failed = _outputs(options, recordings), False
    for output in filter(None, outputs):
        protected.check(output)
    if not options.has_thread_limit:  # unlike diarization, Whisper gains from every core
        torch.set_num_threads(cores())
    with stopping_on_signals():
        model = load_chosen_model(options)
        job = Job(model, mode, options.mix, True, speaker_options.load(model, options.speakers))
        job.details, recognizer = chosen_details(options, model.backend), load_recognizer(options.asr, options.device)
        for recording, path in zip(recordings, outputs, strict=True):
            transcriber = Transcriber(recognizer, options.language)
            try:
                with written.only_writer(path):
                    text = format_transcript(_transcript(recording, job, transcriber), kind)
                    if path:
                        written.write(path, text, {"command": "transcribe"})
            except (InputError, OSError) as error:
                show_error(error, "eend-flex")
                failed = True
            else:
                heading = f"# {one_line(recording.title)}\n" * (kind == "txt" and len(recordings) > 1)
                print("" if path else heading + text, end="", flush=True)
    return int(failed)
