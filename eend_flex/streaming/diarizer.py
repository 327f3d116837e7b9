"""The Python API."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource, check_finite
from eend_flex.formats.turns import Turn
from eend_flex.networks.base import Network
from eend_flex.networks.config import Decoding
from eend_flex.networks.loading import load_model
from eend_flex.settings import validated
from eend_flex.streaming.decisions import to_turns
from eend_flex.streaming.engine import check_decoding
from eend_flex.streaming.recordings import from_audio, from_blocks
from eend_flex.streaming.runner import Runner
from eend_flex.streaming.stream import ChunkStream, Stream, as_mono


def prepare(network: Network, choices: dict[str, Any]) -> tuple[Runner, Decoding]:
    """The model ready to run, with its own decoding settings under the choices that are not none."""
    given = {name: value for name, value in choices.items() if value is not None}
    decoding = validated(Decoding, network.config.decoding.model_dump() | given, "option")
    if given.get("num_speakers", 0) > given.get("max_speakers", limits.MAX_SPEAKERS):
        raise InputError("the number of speakers is above the maximum that was given")
    runner = Runner(network, decoding.precision)
    check_decoding(runner, decoding)
    return runner, decoding


class Diarizer:
    """A loaded model. Make one with `Diarizer.load`; any number of streams and threads can share it."""

    def __init__(self, runner: Runner, decoding: Decoding) -> None:
        self._runner, self._decoding = runner, decoding

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str] | None = None,
        *,
        chunk: float | None = None,
        buffer: float | None = None,
        strategy: str | None = None,
        seed: int | None = None,
        threshold: float | None = None,
        overlap_threshold: float | None = None,
        median: int | None = None,
        existence_threshold: float | None = None,
        num_speakers: int | None = None,
        max_speakers: int | None = None,
        precision: str | None = None,
    ) -> "Diarizer":
        """Load a checkpoint or an ESPnet experiment; with no path, the model that comes with the package.

        An option that is left out takes the value stored in the model. ``chunk`` and ``buffer`` are seconds.
        """
        choices = {
            "chunk": chunk,
            "buffer": buffer,
            "strategy": strategy,
            "seed": seed,
            "threshold": threshold,
            "overlap_threshold": overlap_threshold,
            "median": median,
            "existence_threshold": existence_threshold,
            "num_speakers": num_speakers,
            "max_speakers": max_speakers,
            "precision": precision,
        }
        return cls(*prepare(load_model(None if path is None else Path(path)), choices))

    @property
    def sample_rate(self) -> int:
        """The model's own rate. Audio at any other is resampled."""
        return self._runner.features.sample_rate

    def diarize(
        self,
        path_or_samples: str | os.PathLike[str] | ArrayLike,
        sample_rate: int | None = None,
        *,
        offline: bool = False,
        channel: int | None = None,
    ) -> list[Turn]:
        """The turns of a whole recording, in order of their start: the same turns that a stream gives.

        Samples are taken to be at the model's rate unless ``sample_rate`` is given. ``channel`` picks one of a
        file's channels, from 1; otherwise they are mixed down.
        """
        runner, decoding = self._runner, self._decoding
        if isinstance(path_or_samples, str | os.PathLike):
            if sample_rate is not None:
                raise InputError(f"{path_or_samples}: a file has its own sample rate; leave sample_rate out")
            posteriors = from_audio(runner, decoding, offline, AudioSource(Path(path_or_samples), channel=channel))
        else:
            if channel is not None:
                raise InputError("channel is for files; of samples, pass the column that you want")
            rate = self.sample_rate if sample_rate is None else sample_rate
            limits.check_sample_rate(rate, "samples")
            mono = as_mono(path_or_samples)
            check_finite(mono, "samples", 0, rate)
            posteriors = from_blocks(runner, decoding, offline, [mono], rate, len(mono) / rate, "samples")
        return to_turns(posteriors, decoding)

    def stream(self, sample_rate: int) -> Stream:
        """Start a live recording."""
        return Stream(ChunkStream(self._runner, self._decoding, sample_rate))
