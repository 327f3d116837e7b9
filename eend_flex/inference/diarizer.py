"""The Python API."""

import contextlib
import io
import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from numpy.typing import ArrayLike

from eend_flex import limits
from eend_flex.backends.loading import model_of_state, open_model
from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import open_audio
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.turns import Turn
from eend_flex.inference.array_input import SampleReader, as_array
from eend_flex.inference.recordings import diarize_sound
from eend_flex.inference.stream import ChunkStream, Stream, given_path
from eend_flex.networks.checkpoint import default_model, shipped_model
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding, chosen_mode
from eend_flex.streaming.enrolment import Enrolment, enrol
from eend_flex.streaming.strategy_files import load_strategy, located

if TYPE_CHECKING:
    import torch


def conversation_from(backend: Backend, enrolment: Enrolment | None, state: Path | None) -> Conversation:
    """The saved conversation, or a new one. ``enrolment`` takes the place of the people whom it knew."""
    conversation = Conversation.load(state, backend) if state else Conversation()
    return conversation.with_enrolment(enrolment, backend) if enrolment else conversation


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


def _sound_of_samples(samples: Any, rate: int | None, channel: int | None, track: int | None) -> Sound:
    if track is not None:
        raise InputError("samples have no tracks; leave track out, or use channel")
    if rate is None:
        as_array(samples)  # what is no samples at all has a better message
        raise InputError("samples do not say their rate; give it, as in diarize(samples, sample_rate=16000)")
    limits.check_sample_rate(rate, "samples")
    return Sound.of_samples(SampleReader(int(rate), "samples", whole=True, channel=channel).read(samples), int(rate))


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
        existence_threshold: float | None = None,
        known_threshold: float | None = None,
        num_speakers: int | None = None,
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
        return _Request(model, weights, folder, choices, device).opened(None if model else default_model(weights))

    def diarize(
        self,
        path_or_samples: str | os.PathLike[str] | BinaryIO | ArrayLike | Mapping[str, Any],
        sample_rate: int | None = None,
        *,
        online: bool | None = None,
        offline: bool = False,
        refine: bool | None = None,
        channel: int | None = None,
        track: int | None = None,
        mix: bool = False,
    ) -> list[Turn]:
        """The turns of a whole recording, in order of their start.

        The recording is a path, an open binary file, an array or tensor of samples with their ``sample_rate``, or
        pyannote's ``{"waveform": ..., "sample_rate": ...}``. It gets two passes (``refine``). ``online`` gives the
        turns of a stream instead, and is implied by a chunk or a lookahead; ``offline`` makes one pass over all of it.
        Channels or tracks that hold different talk are diarized apart, unless ``mix``. ``channel`` picks one channel
        and ``track`` one of a file's audio tracks, both from 1.
        """
        sets_latency = any(self._request.choices.get(name) is not None for name in ("chunk", "lookahead"))
        mode = chosen_mode(refine, online, offline, sets_latency)
        audio: Any = path_or_samples
        if isinstance(audio, Mapping):
            audio, sample_rate, channel = _unpacked(audio, sample_rate, channel)
        for name, number in (("channel", channel), ("track", track)):
            if not isinstance(number, Integral | None):
                raise InputError(f"{name} must be a whole number, counted from 1, not {number!r:.40}")
        with contextlib.ExitStack() as stack:
            if isinstance(audio, str | os.PathLike) or hasattr(audio, "read"):
                source = _file_source(audio, channel, track)
                if sample_rate is not None:
                    raise InputError(f"{source}: a file has its own sample rate; leave sample_rate out")
                sound = Sound.of(stack.enter_context(open_audio(source)), source)
            else:
                sound = _sound_of_samples(audio, sample_rate, channel, track)
            before = conversation_from(self._backend, self._enrolment, None)
            return diarize_sound(self._backend, self._decoding, mode, sound, before, mix).turns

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
