"""The losses, as sums that add up over batches and processes. ``totals`` gives their denominators."""

from itertools import islice

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.networks.base import Network, frame_mask
from eend_flex.networks.clustering.network import ClusteringNetwork
from eend_flex.networks.sc_eend import ScEend, SpeakerChain
from eend_flex.training.batches import Batch
from eend_flex.training.clustering_losses import (
    activity_loss,
    front_end_losses,
    refiner_loss,
    selector_losses,
    with_campplus_skipped,
)
from eend_flex.training.config import LossConfig

NAMES = ("diarization", "attractor", "affinity", "front_affinity", "spare", "distillation")
_SPARES = 3


def _pair_costs(logits: Tensor, labels: Tensor, mask: Tensor) -> Tensor:
    """The cross-entropy of each output i against each speaker j, which is softplus(z_i) - z_i y_j, over all frames."""
    logits = logits[..., : labels.shape[2]] * mask[..., None]
    return (functional.softplus(logits) * mask[..., None]).sum(dim=1)[..., None] - logits.mT @ labels


def permutation_free_loss(logits: Tensor, labels: Tensor, mask: Tensor, speakers: Tensor) -> Tensor:
    """Permutation-invariant training (the paper's §2.1): cross-entropy under each input's best order of speakers.

    It is the mean over an input's speakers, summed over all frames. Logits and labels are (batch, frames, speakers).
    """
    costs = _pair_costs(logits, labels, mask)
    table = torch.nan_to_num(costs.detach()).cpu().numpy()
    weights = torch.zeros(costs.shape)
    for row, count in enumerate(speakers.tolist()):
        outputs, targets = linear_sum_assignment(table[row, :count, :count])
        weights[row, outputs, targets] = 1 / max(count, 1)
    return (costs * weights.to(costs.device)).sum()


def chain_loss(chain: SpeakerChain, embeddings: Tensor, labels: Tensor, mask: Tensor) -> Tensor:
    """SC-EEND's two-stage loss: the mean over an input's speakers and one silent output, summed over all frames.

    The chain first runs on its own decisions, to find the best speaker order, and then on the labels in that order.
    A speaker who says nothing in the input is left out, because a silent output ends the chain.
    """
    speaking = labels.any(dim=1)
    speakers = speaking.sum(dim=1)
    most = int(speakers.max())
    targets = labels.new_zeros(*labels.shape[:2], most + 1)
    if most:
        with torch.no_grad():
            free = torch.stack(list(islice(chain.speakers(embeddings), most)), dim=-1)
            table = torch.nan_to_num(_pair_costs(free, labels, mask)).cpu().numpy()
        for row, present in enumerate(speaking.cpu().numpy()):
            (columns,) = present.nonzero()
            _, order = linear_sum_assignment(table[row][: len(columns), columns])
            targets[row, :, : len(columns)] = labels[row][:, columns[order]]
    logits = torch.stack(list(islice(chain.speakers(embeddings, targets), most + 1)), dim=-1)
    losses = functional.binary_cross_entropy_with_logits(logits, targets, reduction="none") * mask[..., None]
    shares = frame_mask(speakers + 1, most + 1) / (speakers[:, None] + 1)
    return (losses.sum(dim=1) * shares).sum()


def attractor_loss(existence: Tensor, speakers: Tensor) -> Tensor:
    """Cross-entropy against one 1 for each speaker and then a 0, summed."""
    position = torch.arange(existence.shape[1], device=existence.device)
    targets = (position < speakers[:, None]).float()
    losses = functional.binary_cross_entropy_with_logits(existence, targets, reduction="none")
    return (losses * (position <= speakers[:, None])).sum()


def affinity_loss(embeddings: Tensor, labels: Tensor, mask: Tensor) -> Tensor:
    """Squared difference between the cosine similarities of frames and those of their labels.

    Silence is one more label. Each frame adds its mean over the others.
    """
    labels = torch.cat([labels, 1 - labels.sum(dim=-1, keepdim=True).clamp(max=1)], dim=-1)
    found, wanted = (functional.normalize(values.float(), dim=-1) * mask[..., None] for values in (embeddings, labels))

    def size(left: Tensor, right: Tensor) -> Tensor:  # avoids the frames-by-frames matrices
        return (left.mT @ right).square().sum(dim=(1, 2))

    return ((size(found, found) - 2 * size(found, wanted) + size(wanted, wanted)) / mask.sum(dim=1)).sum()


def totals(batch: Batch) -> Tensor:
    """What each loss of ``NAMES`` is averaged over."""
    frames, decisions = float(batch.lengths.sum()), float((batch.speakers + 1).sum())
    return torch.tensor([frames, decisions, frames, frames, frames, frames])


class Objective(nn.Module):
    """A network with its losses: a batch in, one sum for each of ``NAMES`` out."""

    def __init__(self, network: Network, config: LossConfig, autocast: torch.dtype | None) -> None:
        super().__init__()
        self.network, self._config, self._autocast = network, config, autocast
        self.weights = torch.tensor([1.0, *(getattr(config, name) for name in NAMES[1:])])

    def forward(self, batch: Batch) -> Tensor:
        config, network = self._config, self.network
        if isinstance(network, ClusteringNetwork):
            return self._clustering_losses(network, batch)
        with torch.autocast(batch.frames.device.type, self._autocast, enabled=self._autocast is not None):
            front, _ = network.front(batch.frames, batch.chunk_lengths, batch.stream_chunk)
            inputs = front[batch.rows[:, None], batch.picks]
            embeddings = network.encode(inputs, batch.lengths)
        mask = frame_mask(batch.lengths, embeddings.shape[1])
        sums = dict.fromkeys(NAMES, embeddings.new_zeros((), dtype=torch.float32))
        if isinstance(network, ScEend):
            sums["diarization"] = chain_loss(network.chain, embeddings, batch.labels, mask)
        else:
            sums |= self._output_losses(embeddings, batch, mask)
        if config.affinity:
            sums["affinity"] = affinity_loss(embeddings, batch.labels, mask)
        if config.front_affinity:
            sums["front_affinity"] = affinity_loss(inputs, batch.labels, mask)
        return torch.stack(list(sums.values()))

    def _output_losses(self, embeddings: Tensor, batch: Batch, mask: Tensor) -> dict[str, Tensor]:
        """Of attractors, or of fixed outputs."""
        count = batch.labels.shape[2] + (_SPARES if self._config.spare else 1)
        logits, existence = self.network.activities(embeddings, batch.order, batch.lengths, count)
        sums = {"diarization": permutation_free_loss(logits, batch.labels, mask, batch.speakers)}
        if existence is not None:
            sums["attractor"] = attractor_loss(existence, batch.speakers)
            if self._config.spare:
                beyond = torch.arange(count, device=logits.device) - batch.speakers[:, None, None]
                surplus = (beyond >= 0) & (beyond < _SPARES) & mask[..., None]
                sums["spare"] = (functional.softplus(logits) * surplus).sum()
        return sums

    def _clustering_losses(self, network: ClusteringNetwork, batch: Batch) -> Tensor:
        front = batch.frames
        if not batch.stored_frames:
            with torch.autocast(front.device.type, self._autocast, enabled=self._autocast is not None):
                front, _ = network.front(front, batch.chunk_lengths, batch.stream_chunk)
        inputs = front[batch.rows[:, None], batch.picks]
        if network.is_complete:
            sums = selector_losses(network, inputs, batch)
        elif network.front_end.counter:
            if self.training and network.config.features.filterbanks:
                inputs = with_campplus_skipped(inputs)
            logits = network.front_end.count(inputs, batch.lengths, batch.stream_chunk)
            sums = {"diarization": activity_loss(logits, batch.labels, frame_mask(batch.lengths, inputs.shape[1]))}
        elif network.front_end.refiner:
            sums = {"diarization": refiner_loss(network.front_end, inputs, batch)}
        else:
            frames, mask = network.split(inputs), frame_mask(batch.lengths, inputs.shape[1])
            sums = front_end_losses(frames, batch, self._config.imitation)
            sums["front_affinity"] = affinity_loss(frames.segmentation, batch.labels, mask)
        return torch.stack([sums.get(name, front.new_zeros(())) for name in NAMES])
