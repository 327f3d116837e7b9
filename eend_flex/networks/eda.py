"""Encoder-decoder attractors (EDA; Horiguchi et al., 2020), which give the paper's EEND its flexible count (§2.1)."""

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence

_SHUT = -1e4  # a logit


class Attractors(nn.Module):
    """An LSTM encoder reads the frames' embeddings, and an LSTM decoder emits one vector for each speaker."""

    def __init__(
        self, encoder: nn.LSTM, decoder: nn.LSTM, counter: nn.Linear, dropout: nn.Module | None = None
    ) -> None:
        super().__init__()
        self.encoder, self.decoder, self.counter = encoder, decoder, counter
        self.dropout = dropout or nn.Identity()
        self.detached = False  # if true, the attractor loss trains only the counter

    def forward(self, embeddings: Tensor, lengths: Tensor | None, count: int) -> tuple[Tensor, Tensor]:
        """Attractors (batch, count, width) and the logits that they exist."""
        if lengths is None or bool((lengths == embeddings.shape[1]).all()):
            _, state = self.encoder(embeddings)
        elif embeddings.device.type == "cpu" and self.encoder.num_layers == 1:
            state = _last_state(self.encoder, embeddings, lengths)
        else:
            _, state = self.encoder(pack_padded_sequence(embeddings, lengths.cpu(), True, enforce_sorted=False))
        return self.emit(state, count)

    def emit(self, state: tuple[Tensor, Tensor], count: int) -> tuple[Tensor, Tensor]:
        zeros = state[0].new_zeros(state[0].shape[1], count, self.decoder.input_size)
        attractors = self.dropout(self.decoder(zeros, state)[0])
        return attractors, self.counter(attractors.detach() if self.detached else attractors)[..., 0]


def existing(existence: Tensor, thresholds: Tensor) -> Tensor:
    """Speaker counting: true on the attractors (count) before the first whose probability is below its threshold."""
    return (existence < thresholds).long().cumsum(dim=0) == 0


def counted_posteriors(logits: Tensor, existence: Tensor | None, thresholds: Tensor) -> tuple[Tensor, Tensor]:
    """Posteriors (frames, count), and the number of the first attractors that exist.

    The logits are those of `Network.activities` for a batch of one. A fixed-count network's outputs all exist.
    """
    posteriors = logits[0].sigmoid()
    exists = posteriors[0] >= 0 if existence is None else existing(existence[0].sigmoid(), thresholds)
    return posteriors, exists.sum()


def _last_state(lstm: nn.LSTM, values: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """The state after each row's real frames. A packed sequence would leave the CPU's fused kernel unused.

    The padding is moved to the front, where one more input shuts the input gate, so that the state stays zero.
    """
    places = torch.arange(values.shape[1]) - (values.shape[1] - lengths[:, None])
    padding = (places < 0)[..., None]
    moved = values[torch.arange(len(values))[:, None], places] * ~padding
    of_input, *others = (weight for layer in lstm.all_weights for weight in layer)
    shutting = _SHUT * (torch.arange(len(of_input)) < lstm.hidden_size)[:, None]
    inputs, weights = torch.cat([moved, padding], dim=2), [torch.cat([of_input, shutting], dim=1), *others]
    zeros = values.new_zeros(1, len(values), lstm.hidden_size)
    return torch.lstm(inputs, (zeros, zeros), weights, True, 1, 0.0, lstm.training, False, True)[1:]
