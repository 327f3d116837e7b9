import gc
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import torch
from helpers import CONV, noise, posteriors_of, tiny_network

from eend_flex import Diarizer, InputError
from eend_flex.backends.loading import prepare
from eend_flex.features.frames import whole_frames
from eend_flex.formats.turns import in_order, joined
from eend_flex.inference.stream import ChunkStream
from eend_flex.streaming.chunking import spectra_of
from eend_flex.streaming.decisions import to_turns
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.sweep import Cells

KINDS = {
    "paper": {},
    "conv": CONV,
    "fixed count": {"network": {"speakers": 2}, "decoding": {"strategy": "abs-diff"}},
    "espnet": {
        "features": {
            "window": 512,
            "hop": 128,
            "fft": 512,
            "context": [0, 0],
            "subsampling": 1,
            "keep_last_frame": True,
        },
        "network": {"espnet": {}},
    },
}


@pytest.fixture(params=KINDS, scope="module")
def model(request):
    return prepare(tiny_network(KINDS[request.param]), {"buffer": 3, "median": 5})


def test_the_future_changes_nothing(model):
    """Everything up to a chunk's end is decided, and the same, whatever comes after the stated look-ahead."""
    features, samples = model[0].features, noise(9)
    chunk = features.frames(1) * features.frame_samples
    heard = 5 * chunk + features.lookahead_samples
    other = np.r_[samples[:heard], 10 * noise(3, seed=1)]
    early, first, second = (ChunkStream(*model, 8000).push(audio) for audio in (samples[:heard], samples, other))
    assert len(early) == 5 and any(chunk.turns for chunk in early)
    for a, b, c in zip(early, first, second, strict=False):
        assert a.turns == b.turns == c.turns
        assert np.array_equal(a.posteriors, b.posteriors) and np.array_equal(a.posteriors, c.posteriors)
    assert not np.array_equal(first[5].posteriors, second[5].posteriors)
    assert features.lookahead_samples == (128 if features.keep_last_frame else 0)


@pytest.mark.parametrize("lookahead", [0.4, 2])
def test_a_chunk_waits_for_its_lookahead_uses_it_and_hears_nothing_later(model, lookahead):
    backend, decoding = model[0], model[1].model_copy(update={"lookahead": lookahead})
    features, samples = backend.features, noise(6.437)
    end = 3 * features.frames(1) * features.frame_samples + features.lookahead_samples
    heard = end + features.frames(lookahead) * features.frame_samples
    audio = [samples[: heard - 1], samples[:heard], *(np.r_[samples[:at], 10 * noise(3, 1)] for at in (heard, end))]
    waiting, early, later, within = (ChunkStream(backend, decoding, 8000).push(part) for part in audio)
    assert (len(waiting), len(early)) == (2, 3) and np.array_equal(early[2].posteriors, later[2].posteriors)
    assert not np.array_equal(early[2].posteriors, within[2].posteriors)

    stream = ChunkStream(backend, decoding, 8000)
    chunks = [chunk for part in np.array_split(samples, 37) for chunk in stream.push(part)] + stream.finish()
    plain = ChunkStream(*model, 8000)
    assert [chunk[:2] for chunk in chunks] == [chunk[:2] for chunk in plain.push(samples) + plain.finish()]
    (swept,) = Cells(backend, [decoding]).run(spectra_of([samples], 8000, backend), 6.437)
    assert joined(turn for chunk in chunks for turn in chunk.turns) == to_turns(swept, decoding) != []


def test_no_lookahead_leaves_stored_settings_as_they_were():
    assert (
        "lookahead" not in Decoding(lookahead=0).model_dump() and Decoding(lookahead=1).model_dump()["lookahead"] == 1
    )


@pytest.mark.parametrize("rate", [8000, 11025, 48000])
def test_any_cutting_gives_the_whole_files_turns(model, rate):
    diarizer, samples, rng = Diarizer(*model), noise(6.437, rate=rate), np.random.default_rng(rate)
    whole = diarizer.diarize(samples, rate, online=True)
    assert whole and max(turn.end for turn in whole) <= len(samples) / rate
    for cuts in ([], [0, 0, 1, 2, 3], np.sort(rng.integers(len(samples), size=300))):
        stream = diarizer.stream(rate)
        turns = [turn for part in np.split(samples, cuts) for turn in stream.push(part)]
        assert in_order(turns + stream.finish()) == whole


def test_the_sweep_equals_live_streams_and_shares_the_opening(model, monkeypatch):
    backend, samples = model[0], noise(8.25)
    cells = [
        Decoding(strategy=s, buffer=b, max_speakers=3) for s in ("fifo", "uniform", "weighted-kld") for b in (2, 5)
    ]
    alone = [posteriors_of(backend, cell, samples) for cell in cells]
    calls, original = [], backend.posteriors
    monkeypatch.setattr(backend, "posteriors", lambda *a, **k: calls.append(1) or original(*a, **k))
    together = Cells(backend, cells).run(spectra_of([samples], 8000, backend), 8.25)
    assert all(np.array_equal(a.values, b.values) for a, b in zip(alone, together, strict=True))
    assert len(calls) == 3 + 3 * 4 + 3 * 6  # not 9 * 6


@pytest.mark.parametrize("kind", ["paper", "conv"])
def test_inference_sees_the_features_of_training(kind):
    network, samples = tiny_network(KINDS[kind], shuffle=False), noise(4.31)
    backend, decoding = prepare(network, {"precision": "float32", "max_speakers": 15})
    frames = torch.from_numpy(whole_frames(samples, backend.features))[None]
    with torch.no_grad():
        expected = network.activities(network.encode(network.front(frames)[0]), torch.arange(44)[None], None, 15)[0]
    found = posteriors_of(backend, decoding, samples, "offline")
    np.testing.assert_allclose(found.values, expected[0].sigmoid(), atol=1e-5)


@pytest.mark.parametrize("length", [0, 1, 99, 3000])
@pytest.mark.parametrize("offline", [False, True])
def test_short_clips_and_silence(model, length, offline):
    diarizer = Diarizer(*model)
    assert all(
        0 <= t.start < t.end <= length / 8000
        for t in diarizer.diarize(noise(1)[:length], 8000, online=not offline, offline=offline)
    )
    assert diarizer.diarize(np.zeros(length * 9), 8000, online=not offline, offline=offline) == []


def test_streams_share_a_model_without_touching_each_other(model):
    diarizer, recordings = Diarizer(*model), [noise(6, seed) for seed in range(3)]
    alone = [diarizer.diarize(samples, 8000, online=True) for samples in recordings]
    streams, found = [diarizer.stream(8000) for _ in recordings], [[] for _ in recordings]
    for start in range(0, 48000, 5000):
        for stream, samples, turns in zip(streams, recordings, found, strict=True):
            turns += stream.push(samples[start : start + 5000])
            torch.rand(3), np.random.rand(3)
    assert [in_order(turns + stream.finish()) for turns, stream in zip(found, streams, strict=True)] == alone
    assert (
        list(ThreadPoolExecutor(3).map(partial(diarizer.diarize, sample_rate=8000, online=True), recordings)) == alone
    )


def test_threads_take_turns_in_espnets_layers():
    """Each call is held up just where ESPnet has stored its attention weights and has yet to use them."""
    backend, decoding = prepare(tiny_network(KINDS["espnet"]), {})
    attention = backend.network.encoder.encoders[0].self_attn

    class Slow(type(attention)):
        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            time.sleep(0.05)

    attention.__class__ = Slow
    diarizer, recordings = Diarizer(backend, decoding), [noise(1.3 + seed / 4, seed) for seed in range(3)]
    alone = [diarizer.diarize(samples, 8000, online=True) for samples in recordings]
    assert (
        list(ThreadPoolExecutor(3).map(partial(diarizer.diarize, sample_rate=8000, online=True), recordings)) == alone
    )


@pytest.mark.parametrize(("threshold", "speakers"), [(0.5, 3), (0.72, 3), (0.74, 0)])
def test_the_existence_threshold_ends_the_count(threshold, speakers):
    network = tiny_network()
    network.attractors.counter.weight.data.zero_()
    network.attractors.counter.bias.data.fill_(1)  # a probability of 0.731
    backend, decoding = prepare(network, {"existence_threshold": threshold})
    assert posteriors_of(backend, decoding, noise(2)).values.shape[1] == speakers


def test_times_do_not_drift_and_memory_stays_flat():
    stream, minute = ChunkStream(*prepare(tiny_network(CONV), {"buffer": 2, "chunk": 2}), 44101), noise(60, rate=44101)
    tracemalloc.start()
    sizes = []
    for _ in range(5):
        stream.push(minute)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert stream.finish()[-1][:2] == (298.0, 300.0)
    assert sizes[-1] - sizes[1] < 100_000


def test_speaker_counts_can_be_set():
    def slots(exist, **choices):
        network = tiny_network()
        network.attractors.counter.bias.data.fill_(9 if exist else -9)
        return posteriors_of(*prepare(network, choices), noise(2)).values.shape[1]

    assert (slots(False), slots(False, num_speakers=2), slots(True, max_speakers=5)) == (0, 2, 5)


def test_bad_input_is_refused_and_leaves_the_stream_usable(model, monkeypatch):
    diarizer = Diarizer(*model)
    stream = diarizer.stream(8000)
    for bad in (np.array([0, np.nan]), np.zeros((1, 1, 160)), np.full(5, 9000.0), np.zeros(5, np.int64), b"RIFF"):
        with pytest.raises(InputError):
            stream.push(bad)
    pcm = (noise(2) * 32768).astype(np.int16)
    assert in_order(stream.push(pcm) + stream.finish()) == diarizer.diarize(pcm / 32768, 8000, online=True)
    with pytest.raises(InputError, match="finished"):
        stream.push(pcm)
    monkeypatch.setattr("eend_flex.hardware.host.memory_bytes", lambda: 1000)
    with pytest.raises(InputError, match="online mode"):
        diarizer.diarize(pcm, 8000, offline=True)


@pytest.mark.parametrize(
    "choice", [{"chunk": 0.01}, {"buffer": 1e9}, {"strategy": "lifo"}, {"median": 4}, {"seed": -1}]
)
def test_bad_options_are_named(choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        prepare(tiny_network(), choice)


def test_a_chunk_waits_for_its_last_sample(model):
    diarizer, samples = Diarizer(*model), noise(1)[:7900]
    stream = diarizer.stream(8000)
    assert in_order(stream.push(samples) + stream.finish()) == diarizer.diarize(samples, 8000, online=True) != []
