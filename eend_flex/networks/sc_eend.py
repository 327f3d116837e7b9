"""SC-EEND (Fujita et al., 2020): the encoder of `Eend`, and a decoder that gives one speaker after another."""

from collections.abc import Iterator
from itertools import count as endless

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.base import frame_mask
from eend_flex.networks.eend import Eend

_SILENT = -1e4  # a logit


class SpeakerChain(nn.Module):
    """An LSTM that steps over speakers. At each frame it reads the embedding and the last speaker's activity."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.condition = nn.Linear(1, width)
        self.cell = nn.LSTMCell(2 * width, width)
        self.output = nn.Linear(width, 1)

    def speakers(self, embeddings: Tensor, teacher: Tensor | None = None) -> Iterator[Tensor]:
        """Each speaker's logits (batch, frames), without end.

        They are conditioned on the columns of ``teacher`` (batch, frames, speakers), or else on their own decisions.
        """
        # The cell is written out, because all that its input adds to the gates can be computed once for all speakers.
        cell = self.cell
        of_embedding, of_condition = cell.weight_ih.chunk(2, dim=1)
        bias = cell.bias_ih + cell.bias_hh + of_condition @ self.condition.bias
        fixed, if_active = functional.linear(embeddings, of_embedding, bias), of_condition @ self.condition.weight[:, 0]
        hidden = memory = torch.zeros_like(embeddings)
        previous = embeddings.new_zeros(embeddings.shape[:2])
        for speaker in endless():
            gates = torch.addcmul(fixed, previous[..., None], if_active) + functional.linear(hidden, cell.weight_hh)
            admit, keep, candidate, show = gates.chunk(4, dim=-1)
            memory = keep.sigmoid() * memory + admit.sigmoid() * candidate.tanh()
            hidden = show.sigmoid() * memory.tanh()
            logits = self.output(hidden)[..., 0]
            yield logits
            previous = (logits > 0).to(logits.dtype) if teacher is None else teacher[..., speaker]


class ScEend(Eend):
    def _add_decoder(self) -> None:
        self.attractors, self.output = None, None
        self.chain = SpeakerChain(self.config.network.width)

    def activities(
        self, embeddings: Tensor, order: Tensor, lengths: Tensor | None, count: int
    ) -> tuple[Tensor, Tensor | None]:
        """A speaker exists as surely as their most active frame.

        The chain ends with the first speaker who is active in no frame. Training never looks past that one, so all
        after it are silent.
        """
        with torch.autocast(embeddings.device.type, enabled=False):
            embeddings = embeddings.float()
            logits = embeddings.new_full((*embeddings.shape[:2], count), _SILENT)
            wanted = torch.ones_like(logits[..., 0], dtype=torch.bool)
            if lengths is not None:
                wanted = frame_mask(lengths, logits.shape[1])
            for speaker, values in zip(range(count), self.chain.speakers(embeddings), strict=False):
                logits[..., speaker] = values.masked_fill(~wanted, _SILENT)
                wanted = wanted & (logits[..., speaker] > 0).any(dim=1, keepdim=True)
                if not wanted.any():
                    break
            return logits, logits.amax(dim=1)
