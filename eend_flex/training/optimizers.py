"""Optimisers and learning-rate schedules."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from eend_flex.hardware.devices import has_bfloat16
from eend_flex.training.config import TrainConfig

_MOMENTUM = 0.95
_COEFFICIENTS = (3.4445, -4.775, 2.0315)
_ITERATIONS = 5


def orthogonalised(matrix: Tensor) -> Tensor:
    """Newton-Schulz iterations that bring the singular values near 1.

    They need little precision, but where bfloat16 is emulated it is many times slower than float32.
    """
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix.to(torch.bfloat16 if has_bfloat16(matrix.device) else torch.float32)
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    first, third, fifth = _COEFFICIENTS
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=third, alpha=fifth), matrix, beta=first)
    return matrix


class Muon(torch.optim.Optimizer):
    """Takes the steps, and reads the saved state, of ``torch.optim.Muon`` with ``match_rms_adamw``."""

    def __init__(self, matrices: Iterable[nn.Parameter], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 1e-3, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for matrix in (matrix for matrix in group["params"] if matrix.grad is not None):
                momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                update = orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM))
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.add_(update, alpha=-group["lr"] * 0.2 * math.sqrt(max(matrix.shape)))


def learning_rate(config: TrainConfig, step: int, steps: int, width: int) -> float:
    """The rate of update ``step`` of ``steps``, counted from 1."""
    if config.schedule == "noam":
        return config.rate * width**-0.5 * min(step**-0.5, step * max(config.warmup, 1) ** -1.5)
    warm = min(1.0, step / max(config.warmup, 1))
    if config.schedule == "constant":
        return config.rate * warm
    return config.rate * min(warm, (steps - step + 1) / (steps * config.decay_share))


def make_optimizers(network: nn.Module, config: TrainConfig) -> list[torch.optim.Optimizer]:
    """Adam on everything, or Muon on the weight matrices and Adam on the rest."""
    matrices: list[nn.Parameter] = []
    rest: list[nn.Parameter] = []
    for name, parameter in network.named_parameters():
        if not parameter.requires_grad:
            continue
        is_matrix = parameter.dim() == 2 and min(parameter.shape) > 1 and "weight" in name
        (matrices if is_matrix else rest).append(parameter)
    groups = [{"params": rest, "weight_decay": 0.0}]
    optimizers: list[torch.optim.Optimizer] = []
    if config.optimizer == "muon":
        optimizers.append(Muon(matrices, config.weight_decay))
    else:
        groups.append({"params": matrices, "weight_decay": config.weight_decay})
    return [*optimizers, torch.optim.AdamW(groups, betas=config.betas, eps=config.epsilon, fused=True)]
