"""Running a model over a whole recording: a file, samples, or stored spectra."""

from collections.abc import Iterable

import numpy as np

from eend_flex.errors import InputError
from eend_flex.features.logmel import LogMelStream
from eend_flex.formats.audio import AudioSource, open_audio
from eend_flex.formats.offset import without_offset
from eend_flex.formats.posteriors import Posteriors
from eend_flex.networks.config import Decoding
from eend_flex.progress import progress
from eend_flex.streaming.chunking import StoredSpectra
from eend_flex.streaming.engine import gathered, run_offline, run_online
from eend_flex.streaming.rates import resampler_for
from eend_flex.streaming.runner import Runner
from eend_flex.streaming.stream import ChunkStream

USE_ONLINE = "use online mode, which takes any length"


def spectra_of(blocks: Iterable[np.ndarray], rate: int, runner: Runner) -> LogMelStream:
    spectra, resampler = LogMelStream(runner.features), resampler_for(runner.network.config, rate)
    for block in without_offset(blocks, rate):
        spectra.push(resampler.push(block))
    spectra.push(resampler.push(np.zeros(0, np.float32), last=True))
    spectra.finish()
    return spectra


def from_blocks(
    runner: Runner,
    decoding: Decoding,
    offline: bool,
    blocks: Iterable[np.ndarray],
    rate: int,
    seconds: float,
    name: object,
) -> Posteriors:
    """Posteriors of audio that is about ``seconds`` long. Online, one block is held at a time."""
    if offline:
        runner.check_fits(seconds, name, USE_ONLINE)
        blocks = list(blocks)
        return run_offline(runner, spectra_of(blocks, rate, runner), sum(map(len, blocks)) / rate, decoding)
    stream = ChunkStream(runner, decoding, rate)
    parts = [chunk.posteriors for block in blocks for chunk in stream.push(block)]
    parts += [chunk.posteriors for chunk in stream.finish()]
    return Posteriors(gathered(parts), runner.features.frame_seconds, stream.duration, stream.chunk_frames)


def from_audio(
    runner: Runner, decoding: Decoding, offline: bool, source: AudioSource, show_progress: bool = False
) -> Posteriors:
    with open_audio(source) as audio:
        blocks = progress(audio.blocks(), str(source), audio.block_count) if show_progress else audio.blocks()
        return from_blocks(runner, decoding, offline, blocks, audio.rate, audio.duration if offline else 0, source)


def from_spectra(runner: Runner, decoding: Decoding, offline: bool, spectra: np.ndarray, name: object) -> Posteriors:
    """Posteriors of log-mel spectra as `eend-flex features` writes them: not normalised and not stacked."""
    features = runner.features
    if spectra.shape[1] != features.columns:
        raise InputError(
            f"{name}: has {spectra.shape[1]} columns, but this model takes {features.columns} log-mel bands; "
            "give `features` and `diarize` the same --model"
        )
    duration = (len(spectra) - features.keep_last_frame) * features.hop / features.sample_rate
    if offline:
        runner.check_fits(duration, name, USE_ONLINE)
        return run_offline(runner, StoredSpectra(spectra), duration, decoding)
    return run_online(runner, StoredSpectra(spectra), duration, [decoding])[0]
