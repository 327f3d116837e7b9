"""What training and streaming need of a network, whichever toolkit its layers come from."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence

from eend_flex.networks.config import ModelConfig

_SHUT = -1e4  # a logit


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


class Attractors(nn.Module):
    """Encoder-decoder attractors: one LSTM reads the frames, a second emits one vector a speaker."""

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


class Network(nn.Module):
    """Frames go through ``front`` once, and through ``encode`` and ``activities`` at every step.

    Tensors are (batch, frames, size). ``lengths`` gives each row's true frames; none means no padding.
    """

    attractors: Attractors | None
    output: nn.Linear | None

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.config = config
        self.source = "the model"  # its file, for errors

    def measure_inputs(self, chunks: Iterable[np.ndarray]) -> None:
        """Before training, take what the input layer must know from the frames of some training chunks."""

    def front(
        self, frames: Tensor, lengths: Tensor | None = None, chunk: int | None = None, state: list[Tensor] | None = None
    ) -> tuple[Tensor, list[Tensor]]:
        """The layers that look at neighbours in time, whose output the buffer stores.

        No frame sees past the end of its ``chunk``. The state returned continues the recording in the next call.
        """
        return frames, []

    def encode(self, frames: Tensor, lengths: Tensor | None = None) -> Tensor:
        raise NotImplementedError

    def activities(
        self, embeddings: Tensor, order: Tensor, lengths: Tensor | None, count: int
    ) -> tuple[Tensor, Tensor | None]:
        """Logits of speech (batch, frames, count) and of existence (batch, count), in float32.

        The attractor LSTM reads the frames listed in ``order``, padding last. A fixed-count network has no
        existence logits and ignores ``count``.
        """
        with torch.autocast(embeddings.device.type, enabled=False):
            embeddings = embeddings.float()
            if self.attractors is None:
                assert self.output is not None
                return self.output(embeddings), None
            order = order[:, : self.config.network.attractor_frames]
            read = embeddings[torch.arange(len(order), device=order.device)[:, None], order]
            lengths = None if lengths is None else lengths.clamp(max=order.shape[1])
            attractors, existence = self.attractors(read, lengths, count)
            return embeddings @ attractors.mT, existence


def frame_mask(lengths: Tensor, frames: int) -> Tensor:
    """True on real frames, as (batch, frames)."""
    return torch.arange(frames, device=lengths.device) < lengths[:, None]
