"""The parts in their order: front end, affinity, AHC, cluster selector and frame assignment."""

from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.errors import InputError
from eend_flex.networks.base import Network
from eend_flex.networks.campplus.encoder import NO_PAST, WINDOW, filterbanks_in, pieces_of, speaker_encoder_of
from eend_flex.networks.clustering.affinity import Affinities, Affinity
from eend_flex.networks.clustering.ahc import ahc_candidates
from eend_flex.networks.clustering.assignment import FrameAssignment
from eend_flex.networks.clustering.front_end import Encoded, FrontEnd, FrontEndOutput, mels_in
from eend_flex.networks.clustering.selector import Candidates, ClusterSelector
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eda import existing
from eend_flex.networks.traits import ClusteringTraits

_SHARPNESS = 3  # doubt between two speakers must not read as silence
_FOR_LDA = 200  # inputs, which are held in memory

Ahc = Callable[[Tensor, Tensor, int], Tensor]  # a graph has its own


class ClusteringNetwork(Network):
    """Without ``groups`` it is only a front end, as in the first phases of training. Only its latest part learns."""

    measures_stored_frames = True

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(config)
        network = config.network
        assert network.conv and network.voices
        self.front_end = FrontEnd(config.features, network.conv, network.voices, network.width)
        self.is_complete = bool(network.groups)
        if network.guidance:
            self.affinity = Affinity(network)
            self.selector = ClusterSelector(network, len(network.guidance.wideband))
            self.assignment = FrameAssignment(len(network.guidance.wideband))
        self.front_end.requires_grad_(False)
        (self.front_end.counter or self.front_end.refiner or self.front_end).requires_grad_(not self.is_complete)

    def front(
        self, frames: Tensor, lengths: Tensor | None = None, chunk: int | None = None, state: list[Tensor] | None = None
    ) -> tuple[Tensor, list[Tensor]]:
        """With CAM++, the state ends with the filterbanks of the latest frames."""
        features = self.config.features
        if not (encoder := speaker_encoder_of(self.config, self.encoder_path, self.encoder_precision)):
            return self.front_end(frames, None, lengths, chunk, state)
        bands = np.stack([filterbanks_in(row, features) for row in frames.cpu().numpy()])
        past = state[-1].numpy() if state else np.stack([NO_PAST] * len(bands))
        pieces = list(pieces_of(frames.shape[1], chunk or frames.shape[1]))
        statistics = np.stack([encoder.statistics(*row, pieces) for row in zip(bands, past, strict=True)])
        encoded = Encoded(*(torch.from_numpy(array).to(frames.device) for array in (statistics, *encoder.projection)))
        stored, state = self.front_end(mels_in(frames, features), encoded, lengths, chunk, state)
        return stored, [*state, torch.from_numpy(np.concatenate([past, bands], axis=1)[:, -WINDOW:])]

    def split(self, frames: Tensor) -> FrontEndOutput:
        return FrontEndOutput.split(frames, self.config.network.width, ClusteringTraits(self.config).first_embedding)

    def counter_decides(self) -> Tensor | None:
        """Whether frame assignment leaves overlap to the speaker counter: to one that reads CAM++, and is not idle.

        On real talk, frame assignment takes a frame that lies between two speakers for both of them too often.
        """
        counter = self.front_end.counter
        return counter.correction.weight.abs().sum() > 0 if counter and self.config.features.filterbanks else None

    def cluster(
        self, frames: FrontEndOutput, lengths: Tensor, ahc: Ahc = ahc_candidates
    ) -> tuple[Affinities, Candidates]:
        if not (count := self.config.network.groups):
            raise InputError("this model is only a front end; train its attractors too (stage 4)")
        affinities = self.affinity(frames, lengths)
        return affinities, self.selector(affinities, ahc(affinities.matrix, affinities.speech, count), lengths)

    def speakers(
        self, frames: Tensor, order: Tensor, thresholds: Tensor, ahc: Ahc = ahc_candidates
    ) -> tuple[Tensor, Tensor]:
        """The likeliest candidate has the first threshold. ``order`` lists the frames that get posteriors, rising."""
        affinities, candidates = self.cluster(
            self.split(frames[None]), torch.full((1,), frames.shape[0], device=frames.device), ahc
        )
        existence, ranking = candidates.existence[0].sigmoid().topk(clusters := candidates.existence.shape[1])
        count = existing(existence, functional.pad(thresholds, (0, clusters), value=2)[:clusters]).sum()
        speakers = cast(int, count.clamp(min=1).item())
        if torch.compiler.is_exporting():  # tracing must be told that this is no size of 0 or 1, which it would fix
            torch._check((speakers >= 2) & (speakers <= clusters))
        kept = ranking[:speakers].sort().values[None]
        logits = self.assignment(
            affinities, candidates, kept, kept >= 0, order[None], torch.ones_like(order[None]), None
        )
        posteriors = logits.posteriors(self.counter_decides(), _SHARPNESS)[0] * (count > 0)
        return functional.pad(posteriors, (0, thresholds.shape[0] - speakers)), count

    def measure_inputs(self, chunks: Iterable[np.ndarray]) -> None:
        """Adaptation keeps what the first training measured."""
        if not self.is_complete:
            return
        outputs = (self.split(torch.from_numpy(frames)) for frames in chunks)
        inputs: Iterable = ((one.activity[:, 0], one.embeddings, one.acoustics) for one in outputs)
        if (ltas := self.affinity.ltas) and not ltas.projection.any():
            ltas.measure(some := list(islice(inputs, _FOR_LDA)))
            inputs = chain(some, inputs)
        if (subtraction := self.affinity.mean_subtraction) and not subtraction.mean.any():
            subtraction.measure(inputs)
