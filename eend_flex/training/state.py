"""What a run leaves behind as it goes: its loss history, and the state that it resumes from."""

import csv
import io
import pickle
import time
from pathlib import Path
from typing import Any

import torch

from eend_flex.errors import InputError
from eend_flex.formats.files import replacing, write_text
from eend_flex.formats.versions import check_header, header, migrate_weights
from eend_flex.networks.base import Network
from eend_flex.training.losses import NAMES
from eend_flex.training.step import Stepper

STATE_FILE = "state.pt"
HISTORY_FILE = "history.csv"
_STEPS_A_ROW = 50


class History:
    """Mean losses over every few updates, for ``history.csv`` and TensorBoard."""

    def __init__(self, folder: Path, tensorboard: bool) -> None:
        self._folder = folder
        self.rows: list[dict[str, Any]] = []
        self.pending: list[dict[str, float]] = []
        self.earlier_cpu_seconds = 0.0
        self._started = time.process_time()
        self._board = None
        if tensorboard:
            from torch.utils.tensorboard import SummaryWriter

            self._board = SummaryWriter(str(folder / "tensorboard"))

    @property
    def cpu_seconds(self) -> float:
        """Of the first process, over all restarts; loader workers are not counted."""
        return self.earlier_cpu_seconds + time.process_time() - self._started

    def add(self, step: int, rate: float, losses: dict[str, float], close: bool) -> None:
        self.pending.append(losses)
        if close or step % _STEPS_A_ROW == 0:
            means = {name: sum(entry.get(name, 0) for entry in self.pending) / len(self.pending) for name in losses}
            self._record("train", step, means | {"rate": rate})
            self.pending = []

    def add_validation(self, step: int, losses: dict[str, float]) -> None:
        self._record("valid", step, losses)

    def _record(self, kind: str, step: int, values: dict[str, float]) -> None:
        self.rows.append({"set": kind, "step": step, "cpu_seconds": round(self.cpu_seconds), **values})
        if self._board:
            for name, value in values.items():
                self._board.add_scalar(f"{kind}/{name}", value, step)

    def summary(self) -> str:
        latest = {row["set"]: row["diarization"] for row in self.rows[-200:]}
        return ", ".join(f"{kind} loss {value:.3f}" for kind, value in latest.items())

    def write(self) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, ["set", "step", "cpu_seconds", "rate", *NAMES], lineterminator="\n")
        writer.writeheader()
        writer.writerows({k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()} for row in self.rows)
        write_text(self._folder / HISTORY_FILE, text.getvalue())

    def close(self) -> None:
        if self._board:
            self._board.close()


def save_state(folder: Path, step: int, network: Network, stepper: Stepper, history: History) -> None:
    state = {
        "step": step,
        "network": network.state_dict(),
        "optimizers": [optimizer.state_dict() for optimizer in stepper.optimizers],
        "scaler": stepper.scaler.state_dict(),
        "history": [history.rows, history.pending, history.cpu_seconds],
    }
    with replacing(folder / STATE_FILE) as scratch:
        torch.save(header("training-state") | state, scratch)
    history.write()


def load_state(folder: Path, network: Network, stepper: Stepper, history: History) -> int:
    """Restore what was saved, if anything, and return the number of updates that are done."""
    path = folder / STATE_FILE
    if not path.exists():
        return 0
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        raise InputError(f"{path}: damaged; delete it to train this phase from its start") from None
    check_header(state, "training-state", path)
    network.load_state_dict(migrate_weights(state["network"], state["version"]))
    for optimizer, saved in zip(stepper.optimizers, state["optimizers"], strict=True):
        optimizer.load_state_dict(saved)
    if state["scaler"]:
        stepper.scaler.load_state_dict(state["scaler"])
    history.rows, history.pending, history.earlier_cpu_seconds = state["history"]
    return state["step"]
