from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import clustering_network

from eend_flex import InputError
from eend_flex.formats.yaml_files import merged
from eend_flex.networks.campplus.graph import MOMENTS, STATISTICS
from eend_flex.networks.checkpoint import fingerprint_of
from eend_flex.networks.clustering.assignment import Logits
from eend_flex.networks.clustering.front_end import Encoded, mels_in
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.loading import build_network, save_checkpoint
from eend_flex.training.batches import Views, make_batch
from eend_flex.training.chunks import Chunk
from eend_flex.training.clustering_losses import _owners, with_campplus_skipped
from eend_flex.training.config import LossConfig, Runtime, TrainConfig
from eend_flex.training.loop import train
from eend_flex.training.losses import Objective
from eend_flex.training.warm_start import warm_started

FRONT_END = {"groups": None, "guidance": None}


def with_counter(network, **settings):
    return ModelConfig(**merged(network.config.model_dump(), {"network": {"voices": {"counter": 2}, **settings}}))


@pytest.fixture
def parent(tmp_path):
    save_checkpoint(tmp_path / "parent", network := clustering_network(telephone=False))
    return network


def spectra(network):
    return torch.randn(1, 30, network.config.features.size, generator=torch.Generator().manual_seed(0)) - 4


@torch.no_grad()
def test_it_starts_as_its_parent_and_changes_only_speech_and_overlap(parent, tmp_path):
    network = warm_started(with_counter(parent), tmp_path / "parent").eval()
    before = parent.front(frames := spectra(parent), chunk=10)[0]
    assert network.front(frames, chunk=10)[0].equal(before)

    network.front_end.counter.correction.weight.normal_()
    after = network.front(frames, chunk=10)[0]
    assert after[..., 2:].equal(before[..., 2:]) and (after[..., :2] != before[..., :2]).all()

    state, parts = None, []
    for chunk in frames.split(10, dim=1):
        part, state = network.front(chunk, state=state)
        parts.append(part)
    torch.testing.assert_close(torch.cat(parts, dim=1), after, atol=1e-3, rtol=0)
    trained_on = network.front_end.count(network.front_end.counter_inputs(frames, None, 10), None, 10)
    torch.testing.assert_close(trained_on, after[..., :2])


@torch.no_grad()
def test_it_reads_campplus_and_trains_on_what_it_gets_where_campplus_is_skipped():
    network = build_network(with_counter(clustering_network(campplus=True))).eval()
    front_end, mels = network.front_end, mels_in(spectra(network), network.config.features)
    front_end.counter.correction.weight.normal_()
    heard = Encoded(torch.rand(1, 30, STATISTICS), torch.randn(192, MOMENTS), torch.zeros(192))
    skipped = heard._replace(statistics=heard.statistics * (torch.arange(STATISTICS) < MOMENTS))
    with_it, without = (front_end(mels, encoded, None, 10, None)[0] for encoded in (heard, skipped))
    assert with_it[..., 2:].equal(without[..., 2:]) and (with_it[..., :2] != without[..., :2]).all()

    whole, bare = (front_end.counter_inputs(mels, encoded, 10).unflatten(1, (3, 10)) for encoded in (heard, skipped))
    torch.testing.assert_close(front_end.count(whole.flatten(1, 2), None, 10), with_it[..., :2])
    drawn = with_campplus_skipped(whole.flatten(1, 2).expand(300, -1, -1)).unflatten(1, (3, 10))
    is_whole, is_bare = ((drawn == pieces).flatten(2).all(dim=2) for pieces in (whole, bare))
    assert (is_whole ^ is_bare).all() and is_bare.all(dim=1).any() and 0.1 < is_bare.float().mean() < 0.3


@pytest.mark.parametrize("campplus", [False, True])
@torch.no_grad()
def test_with_campplus_it_decides_whether_there_is_a_second_voice_unless_it_is_idle(campplus):
    network = build_network(with_counter(clustering_network(campplus=campplus)))
    sure = torch.tensor([[[20.0], [20.0]]])
    primary, overlap = torch.tensor([[[9.0, 0, 0]] * 2]), torch.tensor([[[0.0, 20, -20], [-20, -19, -5]]])
    logits = Logits(sure, primary, overlap, any_overlap=torch.tensor([[[-20.0], [20.0]]]))

    def speaking():
        return logits.posteriors(network.counter_decides())[0].round().tolist()

    assert speaking() == [[1, 1, 0], [1, 0, 0]]
    network.front_end.counter.correction.weight.normal_()
    assert speaking() == ([[1, 0, 0], [1, 0, 1]] if campplus else [[1, 1, 0], [1, 0, 0]])


def test_it_alone_learns_to_count(parent):
    network, generator = build_network(with_counter(parent, **FRONT_END)), np.random.default_rng(0)
    learning = [name for name, parameter in network.named_parameters() if parameter.requires_grad]
    assert learning and all(name.startswith("front_end.counter.") for name in learning)

    def batch():
        labels = (generator.random((4, 40, 3)) < 0.35).astype(np.float32)
        inputs = generator.normal(0, 0.1, (4, 40, network.front_end.counter.project.in_features)).astype(np.float32)
        inputs[..., -3:] += labels
        chunks = [Chunk(*pair, stored_frames=True) for pair in zip(inputs, labels, strict=True)]
        return make_batch(chunks, [generator] * 4, Views(stream_chunk=10))

    objective, optimizer = Objective(network, LossConfig(), None), torch.optim.Adam(network.parameters(), 0.01)
    for _ in range(120):
        optimizer.zero_grad()
        objective(batch())[0].backward()
        optimizer.step()
    new = batch()
    counts = (network.front_end.count(new.frames, None, 10) > 0).sum(dim=2)
    assert (counts == new.labels.sum(dim=2).clamp(max=2)).float().mean() > 0.9


def test_only_a_model_with_its_origins_embeddings_goes_on_from_it(parent, tmp_path):
    save_checkpoint(tmp_path / "front", front := warm_started(with_counter(parent, **FRONT_END), tmp_path / "parent"))
    child = warm_started(with_counter(parent), tmp_path / "front", tmp_path / "parent")
    assert child.config.parents == (fingerprint_of(parent.config.features, parent.arrays()),)
    torch.testing.assert_close(child.selector.state_dict(), parent.selector.state_dict(), atol=0, rtol=0)

    front.front_end.values.bias += 0.01
    save_checkpoint(tmp_path / "front", front)
    stranger = warm_started(with_counter(parent), tmp_path / "front", tmp_path / "parent")
    assert not stranger.config.parents and not stranger.selector.counter.weight.equal(parent.selector.counter.weight)
    with pytest.raises(InputError, match="parent: has no selector for this front end, so it cannot be frozen"):
        warm_started(with_counter(parent), tmp_path / "front", tmp_path / "parent", ["selector"])


def test_a_counter_is_not_built_on_an_untrained_refiner(parent, tmp_path):
    with pytest.raises(InputError, match="parent: has no pooling refiner that fits"):
        warm_started(with_counter(clustering_network(campplus=True), **FRONT_END), tmp_path / "parent")


def test_a_cluster_of_overlap_stands_for_somebody_who_never_speaks_alone():
    labels = torch.tensor([[1.0, 0, 0]] * 6 + [[1, 1, 0]] * 2 + [[1, 0, 0]] * 2)[None]
    members = torch.tensor([[1.0] * 10, [0] * 6 + [1, 1, 0, 0], [0] * 8 + [1, 1]])[None]
    owners, exists = _owners(SimpleNamespace(samples=torch.arange(10)[None]), SimpleNamespace(members=members), labels)
    assert exists.tolist() == [[True, True, False]] and owners[exists].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("frozen", "message"),
    [
        (["selecter"], "cannot freeze 'selecter'; .* selector"),
        (["affinity", "selector", "assignment"], "nothing is left"),
    ],
)
def test_freezing_an_unknown_part_or_all_is_refused(parent, tmp_path, frozen, message):
    with pytest.raises(InputError, match=message):
        train(parent, [], None, TrainConfig(frozen=frozen), tmp_path, Runtime())
