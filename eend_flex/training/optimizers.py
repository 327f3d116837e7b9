"""Optimisers and learning-rate schedules."""

import torch
from torch import nn

from eend_flex.training.config import TrainConfig
from eend_flex.training.muon import Muon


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
