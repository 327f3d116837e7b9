import numpy as np
import pytest
import torch
from helpers import clustering_network
from torch.nn import functional

from eend_flex import InputError
from eend_flex.formats.yaml_files import merged
from eend_flex.networks.clustering.pooling import SpeakerPooling
from eend_flex.networks.clustering.pooling_refiner import (
    Segmentation,
    pair_features,
    refined_weights,
    split_pair_features,
)
from eend_flex.networks.config import ModelConfig, NetworkConfig
from eend_flex.networks.loading import build_network
from eend_flex.training.batches import Views, make_batch
from eend_flex.training.chunks import Chunk
from eend_flex.training.clustering_losses import refiner_loss
from eend_flex.training.warm_start import copy_weights


def changed(network, settings):
    return build_network(ModelConfig(**merged(network.config.model_dump(), {"network": settings})))


def compared(pooling, voices):
    """Under a first look that takes all of the past for the same speaker."""
    length, lags = len(voices), pooling.lags()
    weights = ((lags <= 0) & (torch.arange(length)[:, None] + lags >= 0)).float()[None]
    look = Segmentation(weights, torch.ones(1, length, 4), torch.zeros(1, length, 2), torch.zeros(1, length, 3))

    def voices_by(reaches):
        return torch.stack([pooling.average(reach, voices[None], None)[0] for reach in reaches])

    return pair_features(pooling, look, voices_by, None)[0]


def test_a_cue_equals_a_loop_and_unseen_neighbours_have_none():
    pooling, voices = SpeakerPooling(4, 12, 3), torch.randn(27, 192, generator=torch.Generator().manual_seed(0))
    features = split_pair_features(compared(pooling, voices))[0][0]

    def mean(frame, reach):
        return voices[max(0, frame - reach) : frame + 1].mean(dim=0)

    for frame in range(len(voices)):
        for place, lag in enumerate(pooling.lags().tolist()):
            if lag > 0 or frame + lag < 0:
                assert not features[frame, place].any()
            else:  # the near voice against the neighbour's voice behind
                cosine = functional.cosine_similarity(mean(frame, 4), mean(frame + lag, 9), dim=0)
                assert float(features[frame, place, 5]) == pytest.approx(4 * float(cosine) - 2, abs=0.01)


def test_training_stops_the_averaging_at_a_change_of_speaker():
    network = changed(clustering_network(campplus=True), {"groups": None, "guidance": None})
    front_end, generator = network.front_end, np.random.default_rng(0)
    learning = [name for name, parameter in network.named_parameters() if parameter.requires_grad]
    assert learning and all(name.startswith("front_end.refiner.") for name in learning)

    def conversation():
        speakers = np.repeat(np.arange(8) % 3, generator.integers(8, 25, 8))
        voices = generator.normal(size=(3, 192))[speakers] + 1.5 * generator.normal(size=(len(speakers), 192))
        frames = compared(front_end.pooling, torch.from_numpy(voices).float())[0].numpy()
        return Chunk(frames, np.eye(3, dtype=np.float32)[speakers], stored_frames=True)

    def share_of_others(chunk):
        features, labels = (
            split_pair_features(torch.from_numpy(chunk.frames)[None])[0],
            torch.from_numpy(chunk.labels)[None],
        )
        weights = refined_weights(front_end.refiner(features).detach(), features, front_end.pooling)
        return 1 - float((front_end.pooling.average(weights, labels, None)[0] * labels).sum(dim=2).mean())

    chunks, unseen = [conversation() for _ in range(6)], conversation()
    assert share_of_others(unseen) > 0.4
    optimizer = torch.optim.Adam(front_end.refiner.parameters(), 0.01)
    for step in range(60):
        batch = make_batch(chunks[step % 3 :: 3], [generator] * 2, Views())
        optimizer.zero_grad()
        refiner_loss(front_end, batch.frames, batch).backward()
        optimizer.step()
    assert share_of_others(unseen) < 0.1


def test_attractors_do_not_start_on_an_untrained_repooling():
    network = clustering_network(campplus=True)
    with pytest.raises(InputError, match="parent: has no pooling refiner that fits"):
        copy_weights(network, changed(network, {"voices": {"repooling": 0}}), "parent")


def test_repooling_needs_campplus():
    with pytest.raises(ValueError, match=r"repooling needs voices\.campplus"):
        NetworkConfig(conv={}, voices={"repooling": 8})
