"""The frames that are clustered, and their groups, for batches of tensors."""

import numpy as np
import torch
from torch import Tensor

from eend_flex.networks.branches import branches


def samples_by_weight(weights: Tensor, count: int) -> Tensor:
    """``count`` frame numbers for each row of (batch, frames), at even steps of the weights' running sum."""
    total = weights.double().cumsum(dim=1)
    steps = (torch.arange(count, device=weights.device) + 0.5) / count
    return torch.searchsorted(total, steps * total[:, -1:]).clamp(max=weights.shape[1] - 1)


def groups(likeness: Tensor, frames: Tensor, count: int) -> Tensor:
    """`branches` for each row of a batch, as (2, batch, count, samples)."""
    rows = zip(likeness.detach().cpu().numpy(), frames.tolist(), strict=True)
    return torch.from_numpy(np.stack([branches(matrix, amount, count) for matrix, amount in rows], axis=1)).to(likeness)


def innermost(members: Tensor) -> Tensor:
    """Leave each sample only in the last, and so smallest, of the groups (batch, groups, samples) that hold it."""
    return members * (members.flip(1).cumsum(dim=1).flip(1) == 1)
