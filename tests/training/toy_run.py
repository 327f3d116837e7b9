"""A small training run as a program, so that tests can kill it or start it under torchrun."""

import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import torch
from helpers import noise, tiny_network

from eend_flex import Turn
from eend_flex.training.chunks import Chunks
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.loop import processes, train


class Toy:
    lengths = np.array([8000, 20000, 16000, 27000, 19000, 4000])  # nine chunks of 2 s or less

    def read(self, index, start, count):
        return noise(4, index)[start : start + count], [Turn(f"s{n}", n / 3, n / 3 + 1) for n in range(index % 4)]


def run(folder, dropout=0, must_pause=bool, save_seconds=0, **settings):
    network = tiny_network(dropout=dropout)
    config = TrainConfig(
        **{"epochs": 3, "average": 2, "batch_size": 4, "chunk": 2, "warmup": 20, "precision": "float32"} | settings
    )
    chunks = Chunks([Toy()], network.config.features, config)
    with processes():
        return train(network, chunks, chunks, config, folder, Runtime(save_seconds=save_seconds), must_pause)


if __name__ == "__main__":
    saves, save = [], torch.save

    def dying_save(state, path):
        save(state, path)
        saves.append(path)
        if len(saves) == int(os.environ.get("DIE_IN_SAVE", 0)):
            os.truncate(path, 100)
            os.kill(os.getpid(), signal.SIGKILL)

    torch.save = dying_save
    pauses = os.environ.get("RANK", "0") == os.environ.get("PAUSE_RANK")
    run(Path(sys.argv[1]), must_pause=lambda: pauses, **json.loads(sys.argv[2]))
    threads = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    assert not [name for name in threads if "gloo" in name], "threads that outlive the group can abort the exit"
