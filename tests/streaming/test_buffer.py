import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import medfilt
from scipy.stats import entropy

from eend_flex import InputError
from eend_flex.streaming.buffer import Buffer, best_permutation
from eend_flex.streaming.decisions import active_frames
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.selection import STRATEGIES, kl_divergence

seeds = st.integers(0, 10**6)


def scripted(rng):
    """A perfect network. Frames are the true activities; it returns those heard, in a random order."""
    return lambda frames: frames[:, rng.permutation(np.flatnonzero(frames.any(axis=0)))]


def trace(script, size, strategy, chunk=10, seed=0):
    """The slot of each frame's speaker, or -1. ``script`` has a speaker for each frame, or -1."""
    frames = (np.array(script)[:, None] == np.arange(4)).astype(np.float32)
    buffer, network, slots = Buffer(), scripted(np.random.default_rng(seed)), []
    for start in range(0, len(frames), chunk):
        joined = buffer.join(frames[start : start + chunk])
        result = buffer.align(network(joined))[len(buffer.frames) :]
        buffer = buffer.append(joined, result).select(size, STRATEGIES[strategy], seed)
        slots += [int(row.argmax()) if row.any() else -1 for row in result]
        assert len(buffer.frames) <= size and np.array_equal(buffer.frames, frames[buffer.positions])
        assert (np.diff(buffer.positions) > 0).all()
    return slots, buffer


@given(st.integers(1, 5), seeds)
def test_one_assignment_equals_the_search_over_all_permutations(speakers, seed):
    stored, fresh = np.random.default_rng(seed).random((2, 12, speakers))

    def correlation(order):
        return ((stored - stored.mean()) * (fresh[:, list(order)] - fresh.mean())).sum()

    assert tuple(best_permutation(stored, fresh)) == max(itertools.permutations(range(speakers)), key=correlation)


@given(st.lists(st.integers(-1, 3), min_size=1, max_size=60), st.integers(1, 9), seeds)
def test_labels_stay_consistent_while_the_buffer_remembers(script, chunk, seed):
    slots, _ = trace(script, 60, "fifo", chunk, seed)
    assert len(set(zip(script, slots, strict=True))) == len(set(script)) == len(set(slots))


@given(st.sampled_from(sorted(STRATEGIES)), st.integers(0, 4), st.integers(1, 30), seeds)
def test_every_strategy_fills_the_buffer_in_every_case(name, speakers, size, seed):
    rng = np.random.default_rng(seed)
    posteriors = (rng.random((31, speakers)) * rng.integers(0, 2, (31, 1))).astype(np.float32)  # some frames all zero
    with np.errstate(divide="raise", invalid="raise"):
        assert len(set(STRATEGIES[name](posteriors, size, rng).tolist()) & set(range(31))) == size


def test_kld_is_the_papers_formula_and_zero_where_that_is_undefined():
    posteriors = np.random.default_rng(0).random((20, 3))
    np.testing.assert_allclose(kl_divergence(posteriors), [entropy(row, np.ones(3)) for row in posteriors], atol=1e-12)
    assert not any(kl_divergence(p).any() for p in (np.zeros((4, 3)), posteriors[:, :1], posteriors[:, :0]))
    assert set(STRATEGIES["kld"](posteriors, 5, None)) == set(np.argsort(-kl_divergence(posteriors))[:5])


def test_with_one_speaker_kld_is_fifo_and_weighted_kld_is_uniform():
    rng, posteriors = np.random.default_rng(0), np.random.default_rng(1).random((10, 1))
    assert sorted(STRATEGIES["kld"](posteriors, 3, rng)) == [7, 8, 9]
    counts = np.bincount([STRATEGIES["weighted-kld"](posteriors, 1, rng)[0] for _ in range(4000)])
    np.testing.assert_allclose(counts / 4000, 0.1, atol=0.02)


@pytest.mark.parametrize(
    ("name", "weights"), [("weighted-kld", kl_divergence), ("weighted-abs-diff", lambda p: abs(p[:, 0] - p[:, 1]))]
)
def test_weighted_sampling_is_proportional(name, weights):
    rng, posteriors = np.random.default_rng(0), np.array([[0.9, 0.1], [0.2, 0.6], [0.01, 0.99], [0.5, 0.5]])
    counts = np.bincount([STRATEGIES[name](posteriors, 1, rng)[0] for _ in range(4000)], minlength=4)
    np.testing.assert_allclose(counts / 4000, weights(posteriors) / weights(posteriors).sum(), atol=0.025)


def test_no_speaker_and_a_falling_count():
    slots, buffer = trace([-1] * 30 + [2] * 5 + [0] * 5 + [0] * 50, 20, "fifo")
    assert slots[:30] == [-1] * 30 and len(set(slots[35:])) == 1 and slots[30] != slots[35]
    assert buffer.posteriors.shape[1] == 2  # a slot outlives its speaker


def test_quota_remembers_a_speaker_through_ten_minutes_away():
    script = [0] * 30 + ([1] * 40 + [2] * 40 + [-1] * 20) * 60 + [3] * 20 + [0] * 20
    slots, _ = trace(script, 100, "quota")
    assert len(set(zip(script, slots, strict=True))) == len(set(slots)) == 5
    assert trace(script, 100, "fifo")[0][-1] != slots[0]


@pytest.mark.parametrize("answer", [[0, 0], [0, 1, 2], [5], [-1], [0.5], []])
def test_a_faulty_strategy_is_named(answer):
    buffer = Buffer().append(*np.ones((2, 3, 1), np.float32))
    with pytest.raises(InputError, match="must return"):
        buffer.select(2, lambda *_: answer, 0)


@given(st.sampled_from([1, 3, 11]), st.integers(1, 12), seeds)
def test_median_filters(median, chunk, seed):
    posteriors = np.random.default_rng(seed).random((30, 2))
    active = (posteriors > 0.5) * 1.0
    assert np.array_equal(active_frames(posteriors, Decoding(median=median), None), medfilt(active, (median, 1)))
    online = active_frames(posteriors, Decoding(median=median), chunk)
    for start in range(0, 30, chunk):
        heard = np.pad(active[: start + chunk], ((0, median), (0, 0)), mode="edge")
        assert np.array_equal(
            online[start : start + chunk], medfilt(heard, (median, 1))[start : min(start + chunk, 30)]
        )


def test_a_second_speaker_needs_the_overlap_threshold():
    posteriors, decoding = (
        np.array([[0.3, 0.1], [0.6, 0.9], [0.8, 0.9], [0.1, 0.1]]),
        Decoding(threshold=0.2, overlap_threshold=0.7),
    )
    assert active_frames(posteriors, decoding, None).tolist() == [[1, 0], [0, 1], [1, 1], [0, 0]]
