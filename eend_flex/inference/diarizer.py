"""The Python API."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from eend_flex import limits
from eend_flex.backends.loading import model_of_state, open_model
from eend_flex.errors import InputError
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.turns import DetailedTurns
from eend_flex.inference.audio_input import AnyAudio, opened_sound
from eend_flex.inference.details import Details, detailed
from eend_flex.inference.recordings import diarize_sound
from eend_flex.inference.stream import ChunkStream, Stream, given_path
from eend_flex.networks.checkpoint import default_model, shipped_model
from eend_flex.settings import validated
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding, Mode, chosen_mode
from eend_flex.streaming.enrolment import Enrolment, enrol
from eend_flex.streaming.strategy_files import load_strategy, located
from eend_flex.transcription.recognizer import load_recognizer
from eend_flex.transcription.transcriber import Transcriber
from eend_flex.transcripts.writing import check_format, format_transcript, to_document

if TYPE_CHECKING:
    import torch


def conversation_from(backend: Backend, enrolment: Enrolment | None, state: Path | None) -> Conversation:
    """The saved conversation, or a new one. ``enrolment`` takes the place of the people whom it knew."""
    conversation = Conversation.load(state, backend) if state else Conversation()
    return conversation.with_enrolment(enrolment, backend) if enrolment else conversation


class _Request(NamedTuple):
    """What `Diarizer.load` was given."""

    model: Path | None
    encoder: Path | None
    speakers: Path | None
    choices: dict[str, Any]
    device: "str | torch.device | None"

    def opened(self, shipped: str | None = None) -> "Diarizer":
        model, encoder = shipped_model(shipped, self.encoder) if shipped else self[:2]
        backend, decoding = open_model(model, encoder, self.choices, self.device)
        diarizer = Diarizer(backend, decoding, enrol(backend, decoding, self.speakers) if self.speakers else None)
        diarizer._request, diarizer._shipped = self, shipped
        return diarizer


class Diarizer:
    """A loaded model. Make one with `Diarizer.load`; any number of streams and threads can share it.

    It can be pickled, and used in forked and spawned processes.
    """

    def __init__(self, backend: Backend, decoding: Decoding, enrolment: Enrolment | None = None) -> None:
        self._backend, self._decoding, self._enrolment = backend, decoding, enrolment
        self._request = _Request(None, None, None, {}, None)
        self._shipped: str | None = None  # the model that was taken because none was named
        self._others: dict[str, Diarizer] = {}  # those that states have asked for

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        load_strategy(self._request.choices.get("strategy") or "")  # which a spawned process does not have yet

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str] | None = None,
        *,
        chunk: float | None = None,
        lookahead: float | None = None,
        buffer: float | None = None,
        strategy: str | None = None,
        seed: int | None = None,
        threshold: float | None = None,
        overlap_threshold: float | None = None,
        median: int | None = None,
        exclusive: bool | None = None,
        existence_threshold: float | None = None,
        known_threshold: float | None = None,
        num_speakers: int | None = None,
        min_speakers: int | None = None,
        max_speakers: int | None = None,
        precision: str | None = None,
        device: "str | torch.device | None" = None,
        encoder: str | os.PathLike[str] | None = None,
        speakers: str | os.PathLike[str] | None = None,
    ) -> "Diarizer":
        """Load ``"small"``, ``"large"``, ``"telephone"``, a checkpoint or an ESPnet experiment.

        The default is ``large`` if its encoder is on this machine, and else ``small``. Naming ``large`` fetches it.
        An option that is left out takes the value stored in the model. ``chunk``, ``lookahead`` and ``buffer`` are
        seconds. Unless ``device`` is given, the shipped models run on the CPU, and others on a GPU if there is one.
        ``encoder`` is CAM++'s weights file, for ``large``. ``speakers`` is a folder of ``NAME.wav`` or ``NAME/*``:
        these people's turns carry their names.
        """
        choices = {
            "chunk": chunk,
            "lookahead": lookahead,
            "buffer": buffer,
            "strategy": located(strategy) if isinstance(strategy, str) else strategy,
            "seed": seed,
            "threshold": threshold,
            "overlap_threshold": overlap_threshold,
            "median": median,
            "exclusive": exclusive,
            "existence_threshold": existence_threshold,
            "known_threshold": known_threshold,
            "num_speakers": num_speakers,
            "min_speakers": min_speakers,
            "max_speakers": max_speakers,
            "precision": precision,
        }
        model, weights, folder = (
            None if given is None else given_path(given, what)
            for what, given in (("model", path), ("encoder", encoder), ("speakers' folder", speakers))
        )
        return _Request(model, weights, folder, choices, device).opened(None if model else default_model(weights))

    def diarize(
        self,
        path_or_samples: AnyAudio,
        sample_rate: int | None = None,
        *,
        online: bool | None = None,
        offline: bool = False,
        refine: bool | None = None,
        channel: int | None = None,
        track: int | None = None,
        mix: bool = False,
        fill_gaps: float = 0,
        min_turn: float = 0,
        embeddings: bool = False,
    ) -> DetailedTurns:
        """The turns of a whole recording, in order of their start: a list that also has their ``confidences``.

        The recording is a path, an open binary file, an array or tensor of samples with their ``sample_rate``, or
        pyannote's ``{"waveform": ..., "sample_rate": ...}``. It gets two passes (``refine``). ``online`` gives the
        turns of a stream instead, and is implied by a chunk or a lookahead; ``offline`` makes one pass over all of it.
        Channels or tracks that hold different talk are diarized apart, unless ``mix``. ``channel`` picks one channel
        and ``track`` one of a file's audio tracks, both from 1.

        A speaker's pauses of up to ``fill_gaps`` seconds are filled, and then turns under ``min_turn`` are dropped.
        With ``embeddings``, the list's attribute of that name has each speaker's.
        """
        details = validated(Details, {"fill_gaps": fill_gaps, "min_turn": min_turn, "embeddings": embeddings}, "option")
        details.check(self._backend)
        with opened_sound(path_or_samples, sample_rate, channel, track) as sound:
            return self._diarize(sound, chosen_mode(refine, online, offline, self._sets_latency), mix, details)

    @property
    def _sets_latency(self) -> bool:
        return any(self._request.choices.get(name) is not None for name in ("chunk", "lookahead"))

    def _diarize(self, sound: Sound, mode: Mode, mix: bool, details: Details) -> DetailedTurns:
        before = conversation_from(self._backend, self._enrolment, None)
        result = diarize_sound(self._backend, self._decoding, mode, sound, before, mix)
        return detailed(result, self._backend, self._decoding, details)

    def stream(
        self,
        sample_rate: int,
        *,
        state: str | os.PathLike[str] | None = None,
        mix: bool = False,
        revise: float = limits.REVISE_SECONDS,
    ) -> Stream:
        """Start a live recording. With the ``state`` that an earlier stream saved, its speakers keep their labels.

        If no model was named, the stream runs the shipped model that saved the state. It may correct the latest
        ``revise`` seconds.
        """
        path, diarizer = None if state is None else given_path(state, "state"), self
        name = model_of_state(path, self._request.encoder) if path and self._shipped else None
        if name and name != self._shipped:
            diarizer = self._others[name] = self._others.get(name) or self._request.opened(name)
        before = conversation_from(diarizer._backend, diarizer._enrolment, path)
        return Stream(ChunkStream(diarizer._backend, diarizer._decoding, sample_rate, before, mix, revise))


def transcribe(
    audio: AnyAudio,
    sample_rate: int | None = None,
    *,
    asr: str | os.PathLike[str] | None = None,
    language: str | None = None,
    format: str | None = None,
    model: "Diarizer | str | os.PathLike[str] | None" = None,
    channel: int | None = None,
    track: int | None = None,
    mix: bool = False,
    **options: Any,
) -> Any:
    """Who said what, as `eend-flex transcribe` finds it. The result is that of `label_transcript`.

    ``audio`` is as for `Diarizer.diarize`. ``asr`` is a Whisper model's name on the Hugging Face hub, or its folder;
    it stays loaded for the next call. ``model`` is a `Diarizer`, or else goes to `Diarizer.load` with the ``options``.
    """
    check_format(format)
    if isinstance(model, Diarizer) and options:
        raise InputError(f"this Diarizer is loaded already; give {min(options)} to Diarizer.load")
    diarizer = model if isinstance(model, Diarizer) else Diarizer.load(model, **options)
    with opened_sound(audio, sample_rate, channel, track) as sound:
        transcriber = Transcriber(load_recognizer(os.fspath(asr) if asr else None, diarizer._request.device), language)
        turns = diarizer._diarize(sound, chosen_mode(None, None, False, diarizer._sets_latency), mix, Details())
        transcript = transcriber.transcript(sound, turns, turns.channels, lambda _: None)
    return to_document(transcript) if format is None else format_transcript(transcript, format)
