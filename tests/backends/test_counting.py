from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import CONV
from scipy.special import expit

from eend_flex.backends.base import NetworkBackend, limit_speakers
from eend_flex.cli.options import Model, crowd_notice
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eda import counted_posteriors
from eend_flex.streaming.decoding import Decoding


@pytest.mark.parametrize(
    ("known_threshold", "known", "count"), [(None, 0, 1), (None, 3, 1), (0.3, 1, 1), (0.3, 2, 2), (0.3, 9, 3)]
)
def test_a_known_speaker_needs_less_evidence_than_a_new_one(known_threshold, known, count):
    decoding = Decoding(existence_threshold=0.8, known_threshold=known_threshold)

    class Scripted(NetworkBackend):
        weights = front = None

        def speakers(self, frames, order, thresholds):
            existence = torch.tensor([[0.9, 0.6, 0.4, 0.1, *[0.9] * 11]]).logit()
            return [
                value.numpy()
                for value in counted_posteriors(torch.arange(15.0)[None, None], existence, torch.tensor(thresholds))
            ]

    backend = Scripted(ModelConfig(**CONV), "float32")
    assert backend.posteriors(np.zeros((1, 1)), None, decoding, 0, known).shape[1] == count
    given = backend.posteriors(np.zeros((1, 1)), None, Decoding(num_speakers=4), 0)
    np.testing.assert_allclose(given[0], expit(np.arange(4.0)), rtol=1e-6)  # those past a doubtful one are not speakers


def test_folding_gives_a_dropped_speaker_to_the_likeliest_who_is_kept():
    logits = np.array([[3, -9, -2], [3, -9, -2], [-1, 4, -5], [-7, -9, 2], [-7, -9, 2], [-3, -4, -5]], np.float32)
    assert (limit_speakers(expit(logits), 2) > 0.5).astype(int).tolist() == [
        [1, 0],
        [1, 0],
        [1, 0],
        [0, 1],
        [0, 1],
        [0, 0],
    ]


@pytest.mark.parametrize("limit", [1, 2, 3, 6])
def test_folding_loses_no_speech_and_adds_none(limit):
    posteriors = expit(np.random.default_rng(0).normal(-1.5, 2, (200, 5)))
    result = limit_speakers(posteriors.copy(), limit)
    assert result.shape[1] == min(limit, 5)
    np.testing.assert_array_equal(result.max(axis=1), posteriors.max(axis=1))


@pytest.mark.parametrize(
    ("speakers", "trained", "options", "told"),
    [(3, 4, {}, False), (4, 4, {}, True), (9, None, {}, False), (4, 4, {"max_speakers": 4}, False)],
)
def test_the_trained_count_is_told_unless_the_user_set_it(speakers, trained, options, told):
    model = Model(SimpleNamespace(config=ModelConfig(trained_speakers=trained)), Decoding(**options), "")
    assert bool(crowd_notice(speakers, model)) == told
