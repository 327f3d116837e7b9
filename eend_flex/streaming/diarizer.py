"""The Python API."""

import io
import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from numpy.typing import ArrayLike

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.turns import Turn
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import to_turns
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.known import Known, enrol
from eend_flex.streaming.opening import open_model
from eend_flex.streaming.recordings import Thread, from_audio, from_blocks
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.samples import SampleReader
from eend_flex.streaming.stream import ChunkStream, Stream, given_path

if TYPE_CHECKING:
    import torch


def conversation_from(runner: Runnable, known: Known | None, state: Path | None) -> Conversation:
    """The saved conversation, or a new one. ``known`` takes the place of the people whom it knew."""
    conversation = Conversation.load(state, runner) if state else Conversation()
    return conversation.knowing(known) if known else conversation


def _unpacked(entry: Mapping[str, Any], rate: int | None, channel: int | None) -> tuple[Any, int | None, int | None]:
    """The audio, rate and channel of a mapping in pyannote's form, whose channels count from 0."""
    if channel is None and entry.get("channel") is not None:
        channel = int(entry["channel"]) + 1 if isinstance(entry["channel"], Integral) else entry["channel"]
    if "waveform" not in entry and isinstance(entry.get("audio"), str | os.PathLike | io.IOBase):
        return entry["audio"], rate, channel
    if "waveform" not in entry or entry.get("sample_rate", rate) is None:
        raise InputError(f"a mapping needs the keys 'waveform' and 'sample_rate', but this has {list(entry)!r:.100}")
    if rate is not None and entry.get("sample_rate", rate) != rate:
        raise InputError(f"sample_rate is {rate}, but the mapping says {entry['sample_rate']}; give only one")
    return entry["waveform"], entry.get("sample_rate", rate), channel


def _file_source(audio: Any, channel: int | None, track: int | None) -> AudioSource:
    if isinstance(audio, str | os.PathLike):
        if "\0" in (path := os.fsdecode(audio)):
            raise InputError("a path cannot hold a null character; for a file's content, pass io.BytesIO(data)")
        return AudioSource(Path(path), channel=channel, track=track)
    name = getattr(audio, "name", None)
    label = name if isinstance(name, str) else "the open file"
    try:
        binary = isinstance(audio.read(0), bytes)
    except (OSError, ValueError, TypeError):
        binary = False
    if not binary:
        raise InputError(f"{label}: is not open for reading bytes; pass its path, or open(path, 'rb')")
    return AudioSource(file=audio, channel=channel, track=track, label=label)


class Diarizer:
    """A loaded model. Make one with `Diarizer.load`; any number of streams and threads can share it.

    It can be pickled, and used in forked and spawned processes.
    """

    def __init__(self, runner: Runnable, decoding: Decoding, known: Known | None = None) -> None:
        self._runner, self._decoding, self._known = runner, decoding, known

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
        existence_threshold: float | None = None,
        known_threshold: float | None = None,
        num_speakers: int | None = None,
        max_speakers: int | None = None,
        precision: str | None = None,
        device: "str | torch.device | None" = None,
        encoder: str | os.PathLike[str] | None = None,
        speakers: str | os.PathLike[str] | None = None,
    ) -> "Diarizer":
        """Load ``"small"`` (the default), ``"large"``, ``"telephone"``, a checkpoint or an ESPnet experiment.

        An option that is left out takes the value stored in the model. ``chunk``, ``lookahead`` and ``buffer`` are
        seconds. Unless ``device`` is given, ``small`` runs on the CPU, and any other model on a GPU if there is one.
        ``encoder`` is CAM++'s weights file, for ``large``. ``speakers`` is a folder of ``NAME.wav`` or ``NAME/*``:
        these people's turns carry their names.
        """
        choices = {
            "chunk": chunk,
            "lookahead": lookahead,
            "buffer": buffer,
            "strategy": strategy,
            "seed": seed,
            "threshold": threshold,
            "overlap_threshold": overlap_threshold,
            "median": median,
            "existence_threshold": existence_threshold,
            "known_threshold": known_threshold,
            "num_speakers": num_speakers,
            "max_speakers": max_speakers,
            "precision": precision,
        }
        model, weights, folder = (
            None if given is None else given_path(given, what)
            for what, given in (("model", path), ("encoder", encoder), ("speakers' folder", speakers))
        )
        runner, decoding = open_model(model, weights, choices, device)
        return cls(runner, decoding, enrol(runner, decoding, folder) if folder else None)

    @property
    def sample_rate(self) -> int:
        """The rate that samples are taken to have when none is given. Audio at any rate is accepted."""
        return self._runner.assumed_rate

    def diarize(
        self,
        path_or_samples: str | os.PathLike[str] | BinaryIO | ArrayLike | Mapping[str, Any],
        sample_rate: int | None = None,
        *,
        offline: bool = False,
        refine: bool = False,
        channel: int | None = None,
        track: int | None = None,
    ) -> list[Turn]:
        """The turns of a whole recording, in order of their start: the same turns that a stream gives.

        The recording is a path, an open binary file, an array or tensor of samples, or pyannote's
        ``{"waveform": ..., "sample_rate": ...}``. Samples are taken to be at `Diarizer.sample_rate` unless their
        rate is given. ``channel`` picks one channel and ``track`` one of a file's audio tracks, both from 1;
        otherwise they are mixed down. ``offline`` (one pass over all of it) and ``refine`` (two passes, for any
        length) use the future too, so their turns are not a stream's.
        """
        if offline and refine:
            raise InputError("offline and refine are two ways to decode a whole recording; choose one")
        runner, decoding = self._runner, self._decoding
        thread = Thread(conversation_from(runner, self._known, None))
        audio: Any = path_or_samples
        if isinstance(audio, Mapping):
            audio, sample_rate, channel = _unpacked(audio, sample_rate, channel)
        for name, number in (("channel", channel), ("track", track)):
            if not isinstance(number, Integral | None):
                raise InputError(f"{name} must be a whole number, counted from 1, not {number!r:.40}")
        if isinstance(audio, str | os.PathLike) or hasattr(audio, "read"):
            source = _file_source(audio, channel, track)
            if sample_rate is not None:
                raise InputError(f"{source}: a file has its own sample rate; leave sample_rate out")
            posteriors = from_audio(runner, decoding, offline, source, refine=refine, thread=thread)
        else:
            if track is not None:
                raise InputError("samples have no tracks; leave track out, or use channel")
            rate = runner.assumed_rate if sample_rate is None else sample_rate
            limits.check_sample_rate(rate, "samples")
            rate = int(rate)
            mono = SampleReader(rate, "samples", whole=True, channel=channel).read(audio)
            seconds = len(mono) / rate
            posteriors = from_blocks(runner, decoding, offline, [mono], rate, seconds, "samples", refine, thread)
        return to_turns(posteriors, decoding)

    def stream(self, sample_rate: int, *, state: str | os.PathLike[str] | None = None) -> Stream:
        """Start a live recording. With the ``state`` that an earlier stream saved, its speakers keep their labels."""
        before = conversation_from(self._runner, self._known, None if state is None else given_path(state, "state"))
        return Stream(ChunkStream(self._runner, self._decoding, sample_rate, before))
