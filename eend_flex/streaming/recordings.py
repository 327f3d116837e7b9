"""Running a model over a whole recording: a file, samples, or stored spectra."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource, open_audio
from eend_flex.formats.posteriors import Posteriors
from eend_flex.progress import progress
from eend_flex.streaming.audio_chunks import AudioChunks, spectra_of
from eend_flex.streaming.chunking import Chunker, StoredSpectra
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import labels_of
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine, gathered, offline_after
from eend_flex.streaming.refine import CHUNK_SECONDS, refined_after
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.stream import ChunkStream

USE_ONLINE = "use online mode or --refine, which take any length"


@dataclasses.dataclass
class Thread:
    """Gives a recording the conversation so far, and takes it back once the recording has been decoded."""

    conversation: Conversation = dataclasses.field(default_factory=Conversation)

    def went_on(self, posteriors: Posteriors, after: Conversation, decoding: Decoding) -> Posteriors:
        """The posteriors, with their slots' labels if those depend on more than this recording."""
        labels = labels_of(posteriors._replace(labels=self.conversation.labels), decoding)
        named = posteriors._replace(labels=labels) if any(self.conversation.labels) else posteriors
        self.conversation = dataclasses.replace(after, labels=labels)
        return named


def from_blocks(
    runner: Runnable,
    decoding: Decoding,
    offline: bool,
    blocks: Iterable[np.ndarray],
    rate: int,
    seconds: float,
    name: object,
    refine: bool = False,
    thread: Thread | None = None,
) -> Posteriors:
    """Posteriors of audio that is about ``seconds`` long. Unless offline, one block is held at a time."""
    thread, features = thread or Thread(), runner.features
    before = thread.conversation
    if refine:
        chunks = AudioChunks(runner, blocks, rate, features.frames(CHUNK_SECONDS), before.moments)
        values, after = refined_after(before, runner, decoding, chunks)
        posteriors = Posteriors(values, features.frame_seconds, chunks.samples / rate, 0)
    elif offline:
        runner.check_fits(seconds, name, USE_ONLINE)
        blocks = list(blocks)
        duration = sum(map(len, blocks)) / rate
        posteriors, after = offline_after(before, runner, spectra_of(blocks, rate, runner), duration, decoding)
    else:
        stream = ChunkStream(runner, decoding, rate, before)
        parts = [chunk.posteriors for block in blocks for chunk in stream.push(block)]
        parts += [chunk.posteriors for chunk in stream.finish()]
        posteriors = Posteriors(gathered(parts), features.frame_seconds, stream.duration, stream.chunk_frames)
        after = stream.conversation
    return thread.went_on(posteriors, after, decoding)


def from_audio(
    runner: Runnable,
    decoding: Decoding,
    offline: bool,
    source: AudioSource,
    show_progress: bool = False,
    refine: bool = False,
    thread: Thread | None = None,
) -> Posteriors:
    with open_audio(source) as audio:
        blocks = progress(audio.blocks(), str(source), audio.block_count) if show_progress else audio.blocks()
        seconds = audio.duration if offline else 0
        return from_blocks(runner, decoding, offline, blocks, audio.rate, seconds, source, refine, thread)


def from_spectra(
    runner: Runnable,
    decoding: Decoding,
    offline: bool,
    spectra: np.ndarray,
    name: object,
    refine: bool = False,
    thread: Thread | None = None,
) -> Posteriors:
    """Posteriors of log-mel spectra as `eend-flex features` writes them: not normalised and not stacked."""
    thread, features = thread or Thread(), runner.features
    if spectra.shape[1] != features.columns:
        raise InputError(
            f"{name}: has {spectra.shape[1]} columns, but this model takes {features.columns} log-mel bands; "
            "give `features` and `diarize` the same --model"
        )
    duration = (len(spectra) - features.keep_last_frame) * features.hop / features.sample_rate
    before, stored = thread.conversation, StoredSpectra(spectra)
    if refine:
        chunker = Chunker(stored, features, features.frames(CHUNK_SECONDS), moments=before.moments)
        values, after = refined_after(before, runner, decoding, chunker.chunks(finished=True))
        posteriors = Posteriors(values, features.frame_seconds, duration, 0)
    elif offline:
        runner.check_fits(duration, name, USE_ONLINE)
        posteriors, after = offline_after(before, runner, stored, duration, decoding)
    else:
        engine = Engine(runner, [decoding], before)
        (posteriors,), after = engine.run(stored, duration), engine.conversation
    return thread.went_on(posteriors, after, decoding)
