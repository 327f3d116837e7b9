"""What training and streaming need of a network, whichever toolkit its layers come from."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eda import Attractors, counted_posteriors


class Network(nn.Module):
    """Frames go through ``front`` once, and through ``encode`` and ``activities`` at every step.

    Tensors are (batch, frames, size). ``lengths`` gives each row's true frames; none means no padding.
    """

    attractors: Attractors | None
    output: nn.Linear | None
    measures_stored_frames = False  # `measure_inputs` takes the front end's output, and not its input

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.config = config
        self.source = "the model"  # its file, for errors
        self.encoder_path: Path | None = None  # of CAM++, for a network that runs it; none looks in the usual places
        self.encoder_precision = "int8"

    def arrays(self) -> dict[str, np.ndarray]:
        """A copy of the weights."""
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def measure_inputs(self, chunks: Iterable[np.ndarray]) -> None:
        """Before training, take what the input layer must know from the frames of some training chunks."""

    def front(
        self, frames: Tensor, lengths: Tensor | None = None, chunk: int | None = None, state: list[Tensor] | None = None
    ) -> tuple[Tensor, list[Tensor]]:
        """The front end: the layers that look at neighbours in time, whose output the buffer stores.

        No frame sees past the end of its ``chunk``. The state returned continues the recording in the next call.
        """
        return frames, []

    def encode(self, frames: Tensor, lengths: Tensor | None = None) -> Tensor:
        """The encoder: an embedding (batch, frames, width) for each stored frame."""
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

    def speakers(self, frames: Tensor, order: Tensor, thresholds: Tensor) -> tuple[Tensor, Tensor]:
        """The paper's EEND(X), Eq. 1: posteriors (frames, attractors) of one input (frames, size), and the count.

        ``order`` shuffles the frames for the attractors, and ``thresholds`` has the existence probability that each
        attractor needs. The speakers are the first columns.
        """
        logits = self.activities(self.encode(frames[None]), order[None], None, thresholds.shape[0])
        return counted_posteriors(*logits, thresholds)


def frame_mask(lengths: Tensor, frames: int) -> Tensor:
    """True on real frames, as (batch, frames)."""
    return torch.arange(frames, device=lengths.device) < lengths[:, None]
