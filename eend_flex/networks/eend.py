"""The paper's network (§2.1): a Transformer encoder with no positional encoding, under EDA or fixed outputs."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.base import Network, frame_mask
from eend_flex.networks.config import ModelConfig, NetworkConfig
from eend_flex.networks.conv import ConvFrontEnd
from eend_flex.networks.cpu_layers import TILE, attend, dropout, feed_forward, tiled_linear
from eend_flex.networks.eda import Attractors
from eend_flex.networks.grouping import Grouping

_LONG = 2**16  # frames times their width


class Block(nn.Module):
    """A Transformer encoder block on (batch, frames, width)."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.config = config
        self.attention_norm = nn.LayerNorm(config.width, config.norm_epsilon)
        self.qkv = nn.Linear(config.width, 3 * config.width)
        self.attention_out = nn.Linear(config.width, config.width)
        self.feed_norm = nn.LayerNorm(config.width, config.norm_epsilon)
        self.feed_in = nn.Linear(config.width, config.feed_forward)
        self.feed_out = nn.Linear(config.feed_forward, config.width)

    def forward(self, frames: Tensor, mask: Tensor | None, sizes: list[int] | None = None) -> Tensor:
        """With ``sizes``, the one row of ``frames`` holds inputs of those lengths, end to end, in whole tiles."""
        config = self.config
        rate = config.dropout if self.training else 0.0
        pre_norm = config.residual == "pre_norm"
        linear = tiled_linear if sizes else functional.linear

        normed = self.attention_norm(frames)
        qkv = linear(normed, self.qkv.weight, self.qkv.bias)
        if sizes:
            attended = torch.cat([self._attended(part, None, rate) for part in qkv.split(sizes, dim=1)], dim=1)
        else:
            attended = self._attended(qkv, mask, rate)
        attended = linear(attended, self.attention_out.weight, self.attention_out.bias)
        frames = (frames if pre_norm else normed) + dropout(attended, rate)

        normed = self.feed_norm(frames)
        fed = feed_forward(normed, self.feed_in, self.feed_out, rate, linear)
        return (frames if pre_norm else normed) + dropout(fed, rate)

    def _attended(self, qkv: Tensor, mask: Tensor | None, rate: float) -> Tensor:
        query, key, value = qkv.unflatten(-1, (3, self.config.heads, -1)).permute(2, 0, 3, 1, 4)
        return attend(query, key, value, mask, rate).transpose(1, 2).flatten(2)


class Eend(Network):
    """EEND-EDA, or SA-EEND if ``speakers`` is fixed. ``conv`` and ``grouping`` are `telephone`'s, not the paper's."""

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(config)
        network, width = config.network, config.network.width
        self.conv = ConvFrontEnd(config.features, network.conv, width) if network.conv else None
        self.input = nn.Identity() if network.conv else nn.Linear(config.features.size, width)
        self.grouping = Grouping(width, network.groups) if network.groups else None
        self.blocks = nn.ModuleList(Block(network) for _ in range(network.blocks))
        self.norm = nn.LayerNorm(width, network.norm_epsilon)
        self._add_decoder()
        if not network.conv:
            self._initialise_as_published()

    def _add_decoder(self) -> None:
        width, speakers = self.config.network.width, self.config.network.speakers
        if speakers:
            self.attractors, self.output = None, nn.Linear(width, speakers)
        else:
            encoder, decoder = (nn.LSTM(width, width, batch_first=True) for _ in range(2))
            self.attractors, self.output = Attractors(encoder, decoder, nn.Linear(width, 1)), None

    def _initialise_as_published(self) -> None:
        for name, parameter in self.named_parameters():
            if parameter.dim() == 2:
                nn.init.normal_(parameter, std=1 / math.sqrt(parameter.shape[1]))
            elif "bias" in name:
                nn.init.zeros_(parameter)

    def front(
        self, frames: Tensor, lengths: Tensor | None = None, chunk: int | None = None, state: list[Tensor] | None = None
    ) -> tuple[Tensor, list[Tensor]]:
        return self.conv(frames, lengths, chunk, state) if self.conv else (frames, [])

    def _goes_unpadded(self, frames: Tensor) -> bool:
        """Long inputs train faster end to end in float32 on a CPU, though each then attends on its own."""
        plain = self.training and frames.device.type == "cpu" and not torch.is_autocast_enabled("cpu")
        return plain and frames[0].numel() >= _LONG

    def _through_blocks(self, frames: Tensor, mask: Tensor | None, sizes: list[int] | None = None) -> Tensor:
        for block in self.blocks:
            frames = block(frames, mask, sizes)
        return frames

    def _unpadded(self, frames: Tensor, sizes: list[int]) -> Tensor:
        filled = [*sizes, -sum(sizes) % TILE]  # one more input completes the last tile
        joined = functional.pad(frames[frame_mask(torch.tensor(sizes), frames.shape[1])], (0, 0, 0, filled[-1]))
        *rows, _ = self._through_blocks(joined[None], None, [*filter(None, filled)])[0].split(filled)
        return torch.stack([functional.pad(row, (0, 0, 0, frames.shape[1] - len(row))) for row in rows])

    def encode(self, frames: Tensor, lengths: Tensor | None = None) -> Tensor:
        padded = lengths is not None and bool((lengths < frames.shape[1]).any())
        mask = frame_mask(lengths, frames.shape[1])[:, None, None] if lengths is not None and padded else None
        frames = self.input(frames)
        if self.grouping:
            frames = self.grouping(frames, lengths)
        if self._goes_unpadded(frames):
            frames = self._unpadded(frames, [frames.shape[1]] * len(frames) if lengths is None else lengths.tolist())
        else:
            frames = self._through_blocks(frames, mask)
        with torch.autocast(frames.device.type, enabled=False):
            return self.norm(frames.float())
