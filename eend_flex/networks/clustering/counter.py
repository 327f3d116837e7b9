"""The speaker counter: a second look at voice activity and overlap, from the layers of both frozen branches.

It learns apart from them, so it can follow real turn-taking while the embeddings stay exactly as they are. In
a model with CAM++, it reads that one's layers too: they have heard real talk, and the branches have not.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.campplus.graph import CHANNELS, INNER
from eend_flex.networks.config import ConvConfig, EmbeddingConfig
from eend_flex.networks.conv import ContextBlock

CAMPPLUS_INPUTS = CHANNELS + sum(INNER)  # they come last

_LOGITS = 2  # of speech and of overlap
_LOGIT_SCALE = 4


def campplus_layers(statistics: Tensor) -> list[Tensor]:
    """The means of CAM++'s layers, normalised. They are all zero where the inner ones are: there it has not run."""
    last, _, *inner = statistics.split([CHANNELS, CHANNELS, *INNER], dim=2)
    has_run = inner[0].amax(dim=2, keepdim=True) > 0
    return [functional.layer_norm(layer, layer.shape[2:]) * has_run for layer in (last, *inner)]


def counter_inputs(activity: Tensor, levels: Tensor, *layers: Tensor) -> Tensor:
    """The segmentation branch's logits, the levels in bels and some normalised layers, joined at like scales."""
    return torch.cat([activity / _LOGIT_SCALE, levels / 2 + 1, *(layer.float() for layer in layers)], dim=2)


class SpeakerCounter(nn.Module):
    """It corrects the segmentation branch's logits. With weights of zero, it leaves them exactly as they are."""

    def __init__(self, inputs: int, width: int, config: EmbeddingConfig, conv: ConvConfig) -> None:
        super().__init__()
        self.project = nn.Linear(inputs + CAMPPLUS_INPUTS * config.campplus, width)
        self.blocks = nn.ModuleList(ContextBlock(width, conv) for _ in range(config.counter))
        self.norm = nn.LayerNorm(width)
        self.correction = nn.Linear(width, _LOGITS)
        for parameter in self.correction.parameters():
            nn.init.zeros_(parameter)

    def forward(self, inputs: Tensor, mask: Tensor | None, chunk: int, run: Callable[..., Tensor]) -> Tensor:
        """Logits (batch, frames, 2) from `counter_inputs`. ``run`` gives each block its state."""
        hidden = self.project(inputs)
        for block in self.blocks:
            hidden = run(block, hidden, mask, chunk)
        return _LOGIT_SCALE * (inputs[..., :_LOGITS] + self.correction(self.norm(hidden)).float())
