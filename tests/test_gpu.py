"""CUDA against the CPU: `./test.sh -m gpu`. EEND_FLEX_TEST_DEVICE=cpu tries the tests themselves anywhere."""

import json
import os

import numpy as np
import pytest
import soundfile
import torch
from helpers import CONV, campplus_file, prepared, rttm, run_works, tiny_network, write

from eend_flex.bench import inputs
from eend_flex.bench.training import buzzing_chunks
from eend_flex.hardware import devices
from eend_flex.networks.loading import load_checkpoint, save_checkpoint
from eend_flex.recipe import stage6to7_infer
from eend_flex.training import loop, step
from eend_flex.training.batches import Updates
from eend_flex.training.config import Runtime, TrainConfig

CPU, DEVICE = torch.device("cpu"), torch.device(os.environ.get("EEND_FLEX_TEST_DEVICE", "cuda"))
pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(DEVICE.type == "cuda" and not torch.cuda.is_available(), reason="needs a CUDA GPU"),
]
SCHEDULE = {"batch_size": 4, "chunk": 10, "schedule": "constant", "rate": 1e-3, "warmup": 0, "average": 1}


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 0.01), ("bfloat16", 0.05), ("float16", 0.05)])
@pytest.mark.parametrize("settings", [{}, CONV], ids=["paper", "conv"])
def test_training_steps_give_the_cpus_losses(tmp_path, monkeypatch, settings, precision, tolerance):
    if precision == "float16" and DEVICE == CPU:
        pytest.skip("float16 is for GPUs")
    monkeypatch.setattr(step, "has_bfloat16", lambda _: False)  # `auto` is then float16 on a GPU
    losses, config = [], TrainConfig(**SCHEDULE)
    updates = Updates(buzzing_chunks(tmp_path, tiny_network(settings), config, 4), config, None)
    for device, wanted in ((CPU, "float32"), (DEVICE, precision)):
        own = config.model_copy(update={"precision": "auto" if wanted == "float16" else wanted})
        stepper = step.Stepper(tiny_network(settings), own, device)
        losses.append([float(stepper.update(updates[number], 1e-3)[0]) for number in range(6)])
        assert stepper.precision == wanted and not stepper.diverged
    assert losses[1] == pytest.approx(losses[0], rel=tolerance)


def test_a_run_resumes_to_the_cpus_weights(tmp_path, monkeypatch):
    config = TrainConfig(**SCHEDULE, epochs=2, precision="float32")
    chunks = buzzing_chunks(tmp_path, tiny_network(), config, 2)
    for name, places in {"whole": [CPU], "paused": [DEVICE, DEVICE], "moved": [DEVICE, CPU]}.items():
        for number, device in enumerate(places, 1):
            monkeypatch.setattr(loop, "best_device", lambda device=device: device)
            pauses = number < len(places)
            assert (
                loop.train(tiny_network(), chunks, None, config, tmp_path / name, Runtime(), lambda p=pauses: p)
                != pauses
            )
    start = torch.nn.utils.parameters_to_vector(tiny_network().parameters())
    whole, *resumed = (
        torch.nn.utils.parameters_to_vector(load_checkpoint(tmp_path / name / "model.safetensors").parameters())
        for name in ("whole", "paused", "moved")
    )
    assert all((weights - whole).norm() < 0.2 * (whole - start).norm() for weights in resumed)


@pytest.mark.parametrize("model", ["paper", "telephone", "small", "large"])
def test_a_sweeps_cell_gives_the_cpus_posteriors(conversation, tmp_path, monkeypatch, model):
    if model == "large":
        campplus_file()
    if model == "paper":
        (network := inputs.paper_network()).attractors.counter.bias.data.fill_(5)
        save_checkpoint(model := tmp_path / "paper.safetensors", network)
    write(tmp_path / "test/ref.rttm", rttm(("A", 0, 5), recording="talk"))
    soundfile.write(tmp_path / "test/talk.wav", conversation[0][:96000], 8000)
    options = [
        f"--model={model}",
        f"--test={tmp_path / 'test'}",
        "--set=decoding={precision: float32, max_speakers: 3}",
    ]
    options += ["--set=sweep={strategies: [fifo], buffer_sizes: [5], extra_chunk_sizes: [], lookaheads: []}"]
    found = []
    for number, device in enumerate((CPU, DEVICE)):
        monkeypatch.setattr(devices, "best_device", lambda device=device: device)
        experiment = prepared("mini", tmp_path / str(number), *options)
        run_works(stage6to7_infer.infer(experiment, True))
        cell = next(cell for cell in experiment.config.cells() if cell.strategy == "fifo")
        found.append(stage6to7_infer.Sweep(experiment).read("test", "talk", cell).values)
    assert found[0].size and found[0].shape == found[1].shape and np.abs(found[0] - found[1]).mean() < 0.01


def test_the_benchmark_runs_there(cli):
    figures = json.loads(cli("bench", "--json", "--quick", "--device", DEVICE)[1])["device"]
    assert figures["device"].startswith(DEVICE.type) and 0 < figures["data_wait_share"] < 1
