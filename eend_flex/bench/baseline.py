"""The paper, implemented plainly: float32, eager, explicit attention, one recording and one cell at a time.

It runs on the weights of an `Eend` and shares its features, buffer and losses, so only the network's execution
and the sharing between cells differ. The tests hold the product to it as an independent answer.
"""

import math
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.backends.torch_backend import TorchBackend
from eend_flex.networks.eend import Block, Eend


class PlainEend(Eend):
    def encode(self, frames: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Like the published code, it does not mask padding."""
        config = self.config.network
        drop = partial(functional.dropout, p=config.dropout, training=self.training)
        hidden = self.input(frames)
        for block in self.blocks:
            assert isinstance(block, Block)
            hidden = block.attention_norm(hidden)
            query, key, value = (
                part.unflatten(-1, (config.heads, -1)).transpose(1, 2) for part in block.qkv(hidden).chunk(3, dim=-1)
            )
            weights = drop(torch.softmax(query @ key.mT / math.sqrt(query.shape[-1]), dim=-1))
            hidden = block.feed_norm(hidden + drop(block.attention_out((weights @ value).transpose(1, 2).flatten(2))))
            hidden = hidden + drop(block.feed_out(drop(torch.relu(block.feed_in(hidden)))))
        return self.norm(hidden)


def plain_copy(network: Eend) -> PlainEend:
    plain = PlainEend(network.config)
    plain.load_state_dict(network.state_dict())
    return plain


def plain_backend(network: Eend) -> TorchBackend:
    return TorchBackend(plain_copy(network), "float32")
