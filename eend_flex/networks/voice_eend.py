"""EEND-EDA on the voice front end: the network of the `small` and `large` models."""

from collections.abc import Callable, Iterable
from itertools import chain, islice

import numpy as np
import torch
from torch import Tensor

from eend_flex.errors import InputError
from eend_flex.networks.base import Network
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.proposals import GuidedAttractors, Proposal
from eend_flex.networks.sharing import Sharing
from eend_flex.networks.voices import Described, VoiceFrontEnd

SHARPNESS = 3  # doubt between two speakers must not read as silence
_FOR_COLOUR = 200  # inputs, which are held in memory


class VoiceEend(Network):
    """Without ``groups`` it is only a front end, as in the first phases of training. Only its latest part learns."""

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(config)
        network = config.network
        assert network.conv and network.voices
        self.front_end = VoiceFrontEnd(config.features, network.conv, network.voices, network.width)
        self.guided = GuidedAttractors(network) if network.groups else None
        views = len(network.guidance.wideband) if network.guidance else 2 + network.voices.campplus
        self.sharing = Sharing(views, bool(network.guidance)) if network.groups else None
        self.front_end.requires_grad_(not network.groups and not network.voices.repooling)
        if self.front_end.repooling:
            self.front_end.repooling.requires_grad_(not network.groups)

    def measure_inputs(self, chunks: Iterable[np.ndarray]) -> None:
        """The chunks are the front end's output. Adaptation keeps what the first training measured."""
        if not self.guided:
            return
        inputs: Iterable[Described] = (self.described(torch.from_numpy(frames)[None]) for frames in chunks)
        if (colour := self.guided.colour) and not colour.phases.any():
            colour.measure(some := list(islice(inputs, _FOR_COLOUR)))
            inputs = chain(some, inputs)
        if (centring := self.guided.centring) and not centring.mean.any():
            centring.measure(inputs)

    def front(
        self, frames: Tensor, lengths: Tensor | None = None, chunk: int | None = None, state: list[Tensor] | None = None
    ) -> tuple[Tensor, list[Tensor]]:
        return self.front_end(frames, lengths, chunk, state)

    def described(self, frames: Tensor) -> Described:
        return Described.split(frames, self.config.network.width, self.front_end.telephone is not None)

    def propose(self, frames: Tensor, lengths: Tensor) -> Proposal:
        if self.guided is None:
            raise InputError("this model is only a front end; train its attractors too (stage 4)")
        return self.guided(self.described(frames), lengths)

    def posteriors(self, frames: Tensor, count: Callable[[Tensor], int]) -> Tensor:
        """(frames, speakers) of stored frames. ``count`` gets the attractors' probabilities, the likeliest first."""
        proposal = self.propose(frames[None], torch.tensor([len(frames)], device=frames.device))
        existence, order = proposal.existence[0].sigmoid().sort(descending=True, stable=True)
        kept = order[None, : count(existence)].sort().values
        if self.sharing is None or not kept.numel():
            return frames.new_zeros(len(frames), 0)
        shares = self.sharing(proposal, kept, kept >= 0, frames.new_ones(1, len(frames)), None)
        return shares.posteriors(SHARPNESS)[0]
