"""The front end: VAD, overlap detection and a speaker embedding for each frame.

A segmentation branch finds speech, overlap and changes of speaker, and so says which neighbours a frame is pooled with.
An embedding branch, distilled from CAM++, gives what is pooled. With ``campplus``, CAM++'s own statistics are pooled
too, by weights that the refiner first corrects. With ``telephone``, that model's frozen front end gives a second
opinion: it learnt to tell speakers apart without CAM++, and so errs on other pairs. With ``counter``, the speaker
counter has the last word on speech and overlap.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.features.config import FeatureConfig
from eend_flex.networks.base import frame_mask
from eend_flex.networks.campplus.graph import MOMENTS
from eend_flex.networks.clustering import channel
from eend_flex.networks.clustering.conv2d import Conv2dStem, less_recent_mean
from eend_flex.networks.clustering.counter import SpeakerCounter, campplus_layers, counter_inputs
from eend_flex.networks.clustering.pooling import SpeakerPooling, unit
from eend_flex.networks.clustering.pooling_refiner import (
    NEAR,
    PoolingRefiner,
    Segmentation,
    pair_features,
    refined_weights,
    split_pair_features,
)
from eend_flex.networks.config import ConvConfig, EmbeddingConfig
from eend_flex.networks.conv import CausalConv, ContextBlock, ConvFrontEnd, with_past
from eend_flex.networks.traits import EMBEDDING_SIZE, LTAS_BANDS, POSITION, POSITIONS

TELEPHONE_BANDS = 64  # the segmentation branch takes its level from these, so that a band limit does not change it


class FrontEndOutput(NamedTuple):
    """The columns of what the buffer stores, each (batch, frames, size)."""

    activity: Tensor  # logits of speech (VAD) and of overlap
    evidence: Tensor  # the logarithm of how many frames were pooled
    position: Tensor  # the frame's number
    segmentation: Tensor  # that branch's last layer
    telephone: Tensor  # of length 1, or no columns without that branch
    embeddings: list[Tensor]  # of length 1: the embedding branch's; then CAM++'s, wide and near
    acoustics: Tensor  # level, peak level and brightness; then the LTAS of the turn so far

    def join(self) -> Tensor:
        return torch.cat([*self[:-2], *self.embeddings, self.acoustics], dim=-1)

    @classmethod
    def split(cls, frames: Tensor, width: int, first_embedding: int) -> "FrontEndOutput":
        kinds = (frames.shape[-1] - first_embedding) // EMBEDDING_SIZE
        sizes = [
            2,
            1,
            1,
            width,
            first_embedding - POSITION - 1 - width,
            *[EMBEDDING_SIZE] * kinds,
            channel.LEVELS + LTAS_BANDS,
        ]
        activity, evidence, position, segmentation, telephone, *embeddings, acoustics = frames.split(sizes, dim=-1)
        return cls(activity, evidence, position, segmentation, telephone, embeddings, acoustics)


class Encoded(NamedTuple):
    """What comes from CAM++: `CamPlusPlus.statistics` (batch, frames, size), and the layer that follows the pooling."""

    statistics: Tensor
    weight: Tensor
    bias: Tensor


def mels_in(frames: Tensor, features: FeatureConfig) -> Tensor:
    """Network frames (batch, frames, size) without CAM++'s filterbanks."""
    return frames.unflatten(2, (-1, features.columns))[..., : features.mels].flatten(2)


class _FeedForward(nn.Sequential):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__(nn.LayerNorm(width), nn.Linear(width, hidden), nn.ReLU(), nn.Linear(hidden, width))

    def forward(self, frames: Tensor) -> Tensor:
        return frames + super().forward(frames)


class _State:
    """Runs layers with their state from the chunk before, and collects their state for the next."""

    def __init__(self, state: list[Tensor] | None) -> None:
        self.old, self.new = iter(state or ()), list[Tensor]()

    def __call__(self, layer: object, *inputs: object) -> Tensor:
        result, past = layer(*inputs, next(self.old, None))  # type: ignore[operator]
        self.new.append(past)
        return result


class _Branches(NamedTuple):
    """What the branches make of each frame, before anything is pooled."""

    bels: Tensor
    levels: Tensor
    segmentation: Tensor
    telephone: Tensor
    values: Tensor  # of the embedding branch
    activity: Tensor
    weights: Tensor
    layers: tuple[Tensor, ...]  # for the speaker counter


def _counter_inputs(branches: _Branches, encoded: Encoded | None) -> Tensor:
    of_campplus = campplus_layers(encoded.statistics) if encoded else ()
    return counter_inputs(branches.activity, branches.levels, *branches.layers, *of_campplus)


class FrontEnd(nn.Module):
    def __init__(self, features: FeatureConfig, conv: ConvConfig, config: EmbeddingConfig, width: int) -> None:
        super().__init__()
        self._features = features
        self.segmentation = ConvFrontEnd(features, conv, width, TELEPHONE_BANDS)
        self.first = CausalConv(features.mels, config.channels)
        self.shared = nn.Linear(conv.channels, config.channels, bias=False)
        self.second = CausalConv(config.channels, config.channels)
        self.widen = nn.Linear(config.channels, config.pooled)
        self.pooled_norm = nn.LayerNorm(config.pooled)
        self.project = nn.Linear(config.pooled + width, config.width)
        self.feeds = nn.Sequential(*(_FeedForward(config.width, 2 * config.width) for _ in range(config.blocks)))
        self.norm = nn.LayerNorm(config.width)
        self.inform = nn.Linear(config.width, width)
        self.contexts = nn.ModuleList(ContextBlock(width, conv) for _ in range(2))
        self.activity = nn.Linear(width, 2)
        self.pooling = SpeakerPooling(width, config.past, config.future)
        self.values = nn.Linear(config.width, config.pooled)
        size = EMBEDDING_SIZE
        self.embedding = nn.Sequential(
            nn.Linear(config.pooled, size), _FeedForward(size, config.pooled), nn.LayerNorm(size)
        )
        self.conv2d = Conv2dStem(features.mels, config.patterns, config.channels)
        narrow = features.model_copy(update={"mels": TELEPHONE_BANDS})
        self.telephone = ConvFrontEnd(narrow, conv, width) if config.telephone else None
        lags = config.past + 1 + config.future
        self.refiner = PoolingRefiner(lags, config.repooling) if config.repooling else None
        inputs = 2 + channel.LEVELS + width + config.width + conv.pooled + config.pooled
        self.counter = SpeakerCounter(inputs, width, config, conv) if config.counter else None
        for layer in (self.inform, *(block.project for block in [*self.contexts, self.conv2d])):
            for parameter in layer.parameters():  # so that the weights of a warm start begin as they are
                nn.init.zeros_(parameter)

    def forward(
        self,
        mels: Tensor,
        encoded: Encoded | None,
        lengths: Tensor | None,
        chunk: int | None,
        state: list[Tensor] | None,
    ) -> tuple[Tensor, list[Tensor]]:
        """The joined `FrontEndOutput` of `mels_in`, and the state."""
        (batch, length, _), run, lags = mels.shape, _State(state), self.pooling.lags()
        branches = self._branches(mels, lengths, chunk, run)
        weights, of_campplus = branches.weights, list[Tensor]()
        if encoded:
            embed = self._statistics_pooling(encoded, run)
            if self.refiner:
                features = split_pair_features(self._pair_features(branches, embed, run))[0]
                weights = refined_weights(self.refiner(features).float(), features, self.pooling)
            of_campplus += embed(torch.stack([weights, weights * (lags.abs() <= NEAR)])).unbind()
        embeddings = [self.embedding(run(self.pooling.average, weights, branches.values)).float(), *of_campplus]

        with torch.no_grad(), torch.autocast(mels.device.type, enabled=False):
            spectra = channel.weighted_spectra(branches.bels, branches.levels)
            ltas = run(self.pooling.average, weights + 1e-3 * (lags == 0), spectra)
        activity = branches.activity
        if self.counter:
            activity = self.count(_counter_inputs(branches, encoded), lengths, chunk, run)
        first = next(run.old, torch.zeros((), dtype=torch.long, device=mels.device))
        position = (first + torch.arange(length, device=mels.device)) % POSITIONS
        output = FrontEndOutput(
            activity,
            weights.sum(dim=2, keepdim=True).log1p(),
            position.float().expand(batch, length)[..., None],
            branches.segmentation.float(),
            branches.telephone.float(),
            [*map(unit, embeddings)],
            torch.cat([branches.levels, ltas[..., :-1] / ltas[..., -1:]], dim=2),
        )
        return output.join(), [*run.new, first + length]

    def count(self, inputs: Tensor, lengths: Tensor | None, chunk: int | None, run: _State | None = None) -> Tensor:
        """The speaker counter's logits."""
        assert self.counter
        mask = None if lengths is None else frame_mask(lengths, inputs.shape[1])
        return self.counter(inputs, mask, chunk or inputs.shape[1], run or _State(None))

    def counter_inputs(self, mels: Tensor, encoded: Encoded | None, chunk: int) -> Tensor:
        """What the speaker counter learns from."""
        return _counter_inputs(self._branches(mels, None, chunk, _State(None)), encoded)

    def refiner_inputs(self, mels: Tensor, encoded: Encoded, chunk: int) -> Tensor:
        """What the pooling refiner learns from. `split_pair_features` takes it apart."""
        run = _State(None)
        return self._pair_features(self._branches(mels, None, chunk, run), self._statistics_pooling(encoded, run), run)

    def _branches(self, mels: Tensor, lengths: Tensor | None, chunk: int | None, run: _State) -> _Branches:
        length = mels.shape[1]
        mask, chunk = None if lengths is None else frame_mask(lengths, length), chunk or length

        def through(branch: ConvFrontEnd, spectra: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            steps = run(branch.first, spectra).relu()
            steps = steps + run(branch.second, steps).relu()
            frames = branch.project(pooled := branch.pooled(steps, length))
            for block in branch.blocks:
                frames = run(block, frames, mask, chunk)
            return steps, pooled, frames

        spectra = self.segmentation.levelled(mels)
        steps, sounds, segmentation = through(self.segmentation, spectra)
        telephone = segmentation[..., :0]
        if self.telephone:
            narrow = self.telephone.levelled(mels.unflatten(2, (-1, self._features.mels))[..., :TELEPHONE_BANDS])
            telephone = unit(through(self.telephone, narrow)[2])

        bels = self.segmentation.in_bels(mels).unflatten(1, (length, -1))
        hidden = run(self.first, spectra) + self.shared(steps)
        hidden = (hidden + run(self.conv2d, spectra, run(less_recent_mean, bels).flatten(1, 2))).relu()
        hidden = self.widen(hidden + run(self.second, hidden).relu()).relu()
        pooled = self.pooled_norm(hidden.unflatten(1, (length, -1)).mean(dim=2))
        hidden = self.norm(self.feeds(self.project(torch.cat([pooled, standardize(segmentation)], dim=2))))
        segmentation = segmentation + self.inform(hidden)
        for block in self.contexts:
            segmentation = run(block, segmentation, mask, chunk)

        standard = standardize(segmentation)
        activity, weights = self.activity(standard).float(), run(self.pooling, standard, mask, chunk)
        levels = run(channel.measure_levels, bels)
        values, layers = self.values(hidden).relu(), (standard, hidden, sounds, pooled)
        return _Branches(bels, levels, segmentation, telephone, values, activity, weights, layers)

    def _statistics_pooling(self, encoded: Encoded, run: _State) -> Callable[[Tensor], Tensor]:
        """A function from several sets of weights (sets, batch, frames, lags) to CAM++'s embeddings under each."""
        means, sizes = encoded.statistics[..., :MOMENTS].chunk(2, dim=-1)
        powers = run(lambda values, past: with_past(values, past, self.pooling.past), torch.cat([means, sizes**2], 2))

        def embed(reaches: Tensor) -> Tensor:
            with torch.autocast(powers.device.type, enabled=False):
                mean, square = self.pooling.mean(reaches, powers).chunk(2, dim=-1)
                deviation = (square - mean.square()).clamp(min=0).sqrt()
                return functional.linear(torch.cat([mean, deviation], dim=-1), encoded.weight, encoded.bias)

        return embed

    def _pair_features(self, branches: _Branches, embed: Callable[[Tensor], Tensor], run: _State) -> Tensor:
        first = Segmentation(branches.weights, standardize(branches.segmentation), branches.activity, branches.levels)
        return run(pair_features, self.pooling, first, embed)


def standardize(frames: Tensor) -> Tensor:
    """Layer normalisation with no weights."""
    return functional.layer_norm(frames, frames.shape[-1:])
