"""Reading a `torch.save` file as data only."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eend_flex.errors import InputError


def read_weights(path: Path, nested_under: str) -> dict[str, np.ndarray]:
    """The state dict, whether it is the whole file or its entry ``nested_under``."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        content: Any = torch.load(path, map_location="cpu", weights_only=True)
    except Exception:  # torch raises many kinds on a foreign file
        raise InputError(f"{path}: not a PyTorch file of plain tensors (one that holds code is not loaded)") from None
    weights = content.get(nested_under, content) if isinstance(content, dict) else None
    if not isinstance(weights, dict) or not all(isinstance(value, Tensor) for value in weights.values()):
        raise InputError(f"{path}: holds no state dict, at the top or under '{nested_under}'")
    plain = {name: value.float() if value.is_floating_point() else value for name, value in weights.items()}
    return {str(name).removeprefix("module."): value.numpy(force=True) for name, value in plain.items()}
