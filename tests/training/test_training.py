import itertools
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from espnet2.schedulers.noam_lr import NoamLR
from helpers import CONV, ENV, ROOT, noise, tiny_network
from torch.nn import functional
from training import toy_run

from eend_flex import InputError, Turn
from eend_flex.formats.bank import write_bank
from eend_flex.networks.loading import load_checkpoint
from eend_flex.training import losses
from eend_flex.training.batches import Views, make_batch
from eend_flex.training.chunks import Chunk, Chunks, Recorded
from eend_flex.training.config import LossConfig, Runtime, TrainConfig
from eend_flex.training.loop import train
from eend_flex.training.optimizers import learning_rate

ALL_LOSSES = LossConfig(affinity=1, front_affinity=1, spare=1)


def batch_of(chunks, views=None):
    return make_batch(chunks, [np.random.default_rng(len(chunk.frames)) for chunk in chunks], views or Views())


@pytest.mark.parametrize("speakers", [1, 2, 4])
def test_the_loss_equals_the_search_over_all_permutations(speakers):
    torch.manual_seed(speakers)
    logits, labels = torch.randn(1, 20, 5), torch.randint(2, (1, 20, speakers)).float()
    best = min(
        functional.binary_cross_entropy_with_logits(logits[..., list(order)], labels)
        for order in itertools.permutations(range(speakers))
    )
    found = losses.permutation_free_loss(logits, labels, torch.ones(1, 20, dtype=bool), torch.tensor([speakers]))
    torch.testing.assert_close(found / 20, best)


def test_attractor_and_affinity_losses_equal_their_definitions():
    existence, targets = torch.randn(2, 4), torch.tensor([1.0, 1, 0, 0])
    expected = functional.binary_cross_entropy_with_logits(torch.cat([existence[0, :3], existence[1, :1]]), targets)
    torch.testing.assert_close(losses.attractor_loss(existence, torch.tensor([2, 0])) / 4, expected)
    embeddings, labels = torch.randn(4, 6), torch.tensor([[1.0, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]])
    similar = [functional.cosine_similarity(x[:, None], x[None], dim=-1) for x in (embeddings, labels)]
    found = losses.affinity_loss(embeddings[None], labels[None, :, :2], torch.ones(1, 4, dtype=bool))
    torch.testing.assert_close(found / 4, functional.mse_loss(*similar))


@pytest.mark.parametrize(
    "settings", [{}, CONV, *({"network": {"espnet": {"encoder": e}}} for e in ("transformer", "conformer"))]
)
def test_padding_never_changes_a_result(settings):
    network, rng = tiny_network(settings), np.random.default_rng(0)
    chunks = [
        Chunk(rng.normal(size=(n, network.config.features.size)).astype("f"), rng.integers(2, size=(n, s)).astype("f"))
        for n, s in ((30, 1), (13, 3), (1, 0))
    ]
    objective, views = losses.Objective(network, ALL_LOSSES, None).eval(), Views(stream_chunk=10)
    alone = sum(objective(batch_of([chunk], views)) for chunk in chunks)
    torch.testing.assert_close(objective(batch_of(chunks, views)), alone, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("count_silent", [True, False])
def test_silence_one_long_turn_and_seven_speakers(tmp_path, count_silent):
    turns = {"a": [], "b": [Turn("x", 0, 6)], "c": [Turn(f"s{n}", n * 0.2, n * 0.2 + 0.3) for n in range(7)]}
    bank, network = write_bank(tmp_path, [(name, noise(6)) for name in turns], 8000), tiny_network().train()
    chunks = Chunks([Recorded(bank, turns, None)], network.config.features, TrainConfig(chunk=2))
    assert chunks[0].labels.shape == (20, 0) and chunks[4].labels.all()
    assert chunks[6].labels.sum(axis=0).tolist() == [3] * 7 and not chunks[7].labels.any()
    for indices in ([0], [4], [6], [7], range(9)):
        network.zero_grad()
        batch = batch_of([chunks[index] for index in indices], Views(count_silent_speakers=count_silent))
        losses.Objective(network, ALL_LOSSES, None)(batch).sum().backward()
        assert all(torch.isfinite(parameter.grad).all() for parameter in network.parameters())
    assert batch.speakers.tolist() == [0, 0, 0, 1, 1, 1, 7, *[7 * count_silent] * 2]


@pytest.mark.parametrize("scatter", [False, True])
def test_split_inputs_keep_each_frame_once_with_its_label(scatter):
    labels = np.random.default_rng(0).integers(2, size=(50, 2)).astype("f")
    batch = batch_of([Chunk(labels.copy(), labels)], Views(splits=2, scatter=scatter))
    assert sorted(batch.picks.ravel().tolist()) == list(range(50))
    assert torch.equal(batch.frames[batch.rows[:, None], batch.picks], batch.labels)


@pytest.mark.filterwarnings("ignore")
def test_the_noam_schedule_equals_espnets():
    schedule, config = NoamLR(torch.optim.Adam([torch.zeros(1)], lr=1), 256, 5), TrainConfig(warmup=5)
    for step in range(1, 12):
        assert learning_rate(config, step, 99, 256) == pytest.approx(schedule.get_last_lr()[0])
        schedule.step()


def test_a_set_with_no_chunk_is_named(tmp_path):
    bank, network = write_bank(tmp_path, [("a", noise(0.05))], 8000), tiny_network()
    chunks = Chunks([Recorded(bank, {"a": []}, None)], network.config.features, TrainConfig())
    with pytest.raises(InputError, match="no usable chunk"):
        train(network, chunks, None, TrainConfig(), tmp_path, Runtime())


def weights(folder):
    return load_checkpoint(folder / "model.safetensors").state_dict()


def start(folder, settings, launcher=(), **environment):
    env = ENV | environment | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    return subprocess.run(
        [sys.executable, *launcher, toy_run.__file__, folder, json.dumps(settings)], env=env
    ).returncode


def test_a_kill_during_a_save_resumes_mid_epoch_to_the_same_weights(tmp_path):
    settings = {"dropout": 0.1, "optimizer": "muon"}
    toy_run.run(tmp_path / "whole", **settings)
    assert start(tmp_path / "broken", settings, DIE_IN_SAVE="8") == -9
    assert torch.load(tmp_path / "broken" / "state.pt", weights_only=True)["step"] == 7  # of nine, three an epoch
    toy_run.run(tmp_path / "broken", **settings)
    torch.testing.assert_close(weights(tmp_path / "broken"), weights(tmp_path / "whole"), rtol=0, atol=0)


def test_two_processes_and_accumulation_equal_one_process(tmp_path):
    """The last batch of each epoch has one chunk, so one of the processes has nothing."""
    settings = {"epsilon": 1e-4, "splits": [1, 2]}  # a tiny epsilon would blow rounding up where gradients vanish
    toy_run.run(tmp_path / "one", **settings)
    toy_run.run(tmp_path / "accumulated", accumulate=3, **settings)
    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    torchrun += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    assert start(tmp_path / "two", settings | {"accumulate": 2}, torchrun, GLOO_SOCKET_IFNAME="lo") == 0
    for other in ("two", "accumulated"):
        torch.testing.assert_close(weights(tmp_path / other), weights(tmp_path / "one"), rtol=0, atol=2e-5)
    assert (weights(tmp_path / "one")["input.weight"] - tiny_network().input.weight).abs().max() > 0.01
