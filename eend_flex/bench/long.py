"""The row that runs a model on 30-minute conversations in which a speaker is away for ten minutes.

Each is rearranged from the turns of one annotated recording, so its audio repeats. The speaker who leaves comes
back with turns that were not heard before.
"""

import gc
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from eend_flex.backends.loading import open_model
from eend_flex.bench.timing import Figures, seconds_of
from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.datadir import read_annotated
from eend_flex.formats.turns import Span, Turn, by_speaker, cropped, joined
from eend_flex.inference.stream import ChunkStream, Decided
from eend_flex.scoring.metrics import pooled, score_recording
from eend_flex.simulation.vad import cut

_STRATEGIES = ("weighted-kld", "quota")
_RECORDINGS = 8
_PAUSE = 0.4


def _alone(turns: list[Turn]) -> dict[str, list[Span]]:
    """Each speaker's turns that nobody talks over, for the speakers who have a few."""
    alone = by_speaker(turn for turn in turns if len(cropped(turns, [turn[1:]])) == 1 and turn.end - turn.start > 1)
    return {speaker: spans for speaker, spans in alone.items() if len(spans) >= 4}


def _rearranged(
    samples: np.ndarray, rate: int, spans: dict[str, list[Span]], total: float
) -> tuple[np.ndarray, list[Turn]]:
    """The first speaker is away from one sixth to one half of ``total``."""
    rng, (leaver, *_), parts, turns, now = np.random.default_rng(0), spans, [], [], 0.0
    while now < total:
        speaker = list(spans)[rng.integers(int(total / 6 <= now < total / 2), len(spans))]
        choices = spans[speaker][int(now >= total / 2) :: 2] if speaker == leaver else spans[speaker]
        clip = cut(samples, rate, choices[rng.integers(len(choices))])
        turns.append(Turn(speaker, now, now + len(clip) / rate))
        parts += [clip, np.zeros(round(_PAUSE * rate), np.float32)]
        now = turns[-1].end + _PAUSE
    return np.concatenate(parts)[: round(total * rate)], turns


def _conversations(folder: Path, rate: int, total: float) -> Iterator[tuple[np.ndarray, list[Turn], str]]:
    data = read_annotated(folder)
    usable = {name: spans for name, turns in (data.turns or {}).items() if len(spans := _alone(turns)) >= 3}
    if not usable:
        raise InputError(f"{folder}: no recording has three speakers with four clear turns each")
    for name, spans in list(usable.items())[:_RECORDINGS]:
        yield *_rearranged(read_audio(data.audio[name], rate), rate, spans, total), next(iter(spans))


def _main_label(output: list[Turn], reference: list[Turn], speaker: str, span: Span) -> str | None:
    found = by_speaker(cropped(output, [turn[1:] for turn in cropped(reference, [span]) if turn.speaker == speaker]))
    return max(found, key=lambda name: sum(end - start for start, end in found[name]), default=None)


def _growth_in_kilobytes(stream: ChunkStream, sixths: np.ndarray) -> float:
    """Of Python's and NumPy's memory, from the end of the first sixth to the end."""
    tracemalloc.start()
    sizes = []
    for part in sixths:
        stream.push(part)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return (sizes[-1] - sizes[0]) / 1000


def long(_scratch: Path, quick: bool, given: tuple[Path | None, Path | None, Path | None]) -> Figures:
    folder, path, encoder = given
    if folder is None:
        return {"skipped": "needs --data, a folder of annotated conversations"}
    (backend, decoding), total = open_model(path, encoder, {}), 60 if quick else 1800
    rate = backend.features.sample_rate
    conversations = list(_conversations(folder, rate, total))
    figures: Figures = {
        "conversations": len(conversations),
        "buffer_seconds": decoding.buffer,
    }
    for strategy in _STRATEGIES:
        model, scores, kept, times = (backend, decoding.model_copy(update={"strategy": strategy})), [], 0, np.zeros(6)
        for samples, reference, leaver in conversations:
            stream, chunks = ChunkStream(*model, rate), list[Decided]()
            times += [seconds_of(partial(_push, stream, part, chunks)) for part in samples.reshape(6, -1)]
            output = joined(turn for chunk in chunks + stream.finish() for turn in chunk.turns)
            scores.append(score_recording(reference, output, [(0, total)], 0.25))
            before, after = (
                _main_label(output, reference, leaver, s) for s in ((0, total / 6), (total / 2, total * 2 / 3))
            )
            kept += before is not None and before == after
        figures[strategy] = {"der": pooled(scores).der, "label_kept": kept, "late_over_early_time": times[5] / times[1]}
    sixths = conversations[0][0].reshape(6, -1)
    return figures | {"memory_growth_kb": _growth_in_kilobytes(ChunkStream(backend, decoding, rate), sixths)}


def _push(stream: ChunkStream, samples: np.ndarray, chunks: list[Decided]) -> None:
    chunks += stream.push(samples)
