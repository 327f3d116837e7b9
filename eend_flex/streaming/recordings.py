"""Running a model over a whole recording: a file, samples, or stored spectra."""

import sys
from collections.abc import Iterable, Iterator

import numpy as np

from eend_flex.errors import InputError
from eend_flex.features.logmel import LogMelStream
from eend_flex.formats.audio import AudioSource, open_audio
from eend_flex.formats.offset import without_offset
from eend_flex.formats.posteriors import Posteriors
from eend_flex.networks.config import Decoding
from eend_flex.progress import progress
from eend_flex.streaming.chunking import Chunk, Chunker, StoredSpectra
from eend_flex.streaming.engine import gathered, run_offline, run_online
from eend_flex.streaming.rates import resampler_for
from eend_flex.streaming.refine import CHUNK_SECONDS, refined
from eend_flex.streaming.runner import Runner
from eend_flex.streaming.stream import ChunkStream

USE_ONLINE = "use online mode or --refine, which take any length"


def _for_model(blocks: Iterable[np.ndarray], rate: int, runner: Runner) -> Iterator[np.ndarray]:
    resampler = resampler_for(runner.network.config, rate)
    yield from map(resampler.push, without_offset(blocks, rate))
    yield resampler.push(np.zeros(0, np.float32), last=True)


def spectra_of(blocks: Iterable[np.ndarray], rate: int, runner: Runner) -> LogMelStream:
    spectra = LogMelStream(runner.features)
    for block in _for_model(blocks, rate, runner):
        spectra.push(block)
    spectra.finish()
    return spectra


def _in_two_passes(runner: Runner, decoding: Decoding, blocks: Iterable[np.ndarray], rate: int) -> Posteriors:
    spectra, samples = LogMelStream(runner.features), 0

    def counted() -> Iterator[np.ndarray]:
        nonlocal samples
        for block in blocks:
            samples += len(block)
            yield block

    def chunks() -> Iterator[Chunk]:
        chunker = Chunker(spectra, runner.features, runner.features.frames(CHUNK_SECONDS))
        for block in _for_model(counted(), rate, runner):
            spectra.push(block)
            yield from chunker.chunks(finished=False, heard=sys.maxsize)
        spectra.finish()
        yield from chunker.chunks(finished=True)

    values = refined(runner, decoding, chunks())
    return Posteriors(values, runner.features.frame_seconds, samples / rate, 0)


def from_blocks(
    runner: Runner,
    decoding: Decoding,
    offline: bool,
    blocks: Iterable[np.ndarray],
    rate: int,
    seconds: float,
    name: object,
    refine: bool = False,
) -> Posteriors:
    """Posteriors of audio that is about ``seconds`` long. Unless offline, one block is held at a time."""
    if refine:
        return _in_two_passes(runner, decoding, blocks, rate)
    if offline:
        runner.check_fits(seconds, name, USE_ONLINE)
        blocks = list(blocks)
        return run_offline(runner, spectra_of(blocks, rate, runner), sum(map(len, blocks)) / rate, decoding)
    stream = ChunkStream(runner, decoding, rate)
    parts = [chunk.posteriors for block in blocks for chunk in stream.push(block)]
    parts += [chunk.posteriors for chunk in stream.finish()]
    return Posteriors(gathered(parts), runner.features.frame_seconds, stream.duration, stream.chunk_frames)


def from_audio(
    runner: Runner,
    decoding: Decoding,
    offline: bool,
    source: AudioSource,
    show_progress: bool = False,
    refine: bool = False,
) -> Posteriors:
    with open_audio(source) as audio:
        blocks = progress(audio.blocks(), str(source), audio.block_count) if show_progress else audio.blocks()
        seconds = audio.duration if offline else 0
        return from_blocks(runner, decoding, offline, blocks, audio.rate, seconds, source, refine)


def from_spectra(
    runner: Runner, decoding: Decoding, offline: bool, spectra: np.ndarray, name: object, refine: bool = False
) -> Posteriors:
    """Posteriors of log-mel spectra as `eend-flex features` writes them: not normalised and not stacked."""
    features = runner.features
    if spectra.shape[1] != features.columns:
        raise InputError(
            f"{name}: has {spectra.shape[1]} columns, but this model takes {features.columns} log-mel bands; "
            "give `features` and `diarize` the same --model"
        )
    duration = (len(spectra) - features.keep_last_frame) * features.hop / features.sample_rate
    if refine:
        chunks = Chunker(StoredSpectra(spectra), features, features.frames(CHUNK_SECONDS)).chunks(finished=True)
        return Posteriors(refined(runner, decoding, chunks), features.frame_seconds, duration, 0)
    if offline:
        runner.check_fits(duration, name, USE_ONLINE)
        return run_offline(runner, StoredSpectra(spectra), duration, decoding)
    return run_online(runner, StoredSpectra(spectra), duration, [decoding])[0]
