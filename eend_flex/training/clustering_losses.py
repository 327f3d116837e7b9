"""The losses of the clustering network's phases: front end, pooling refiner, speaker counter, and all the rest."""

import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.networks.base import frame_mask
from eend_flex.networks.campplus.encoder import PIECE
from eend_flex.networks.clustering.affinity import Affinities, take
from eend_flex.networks.clustering.ahc import innermost
from eend_flex.networks.clustering.channel import APART
from eend_flex.networks.clustering.counter import CAMPPLUS_INPUTS
from eend_flex.networks.clustering.front_end import FrontEnd, FrontEndOutput
from eend_flex.networks.clustering.network import ClusteringNetwork
from eend_flex.networks.clustering.pooling_refiner import refined_weights, split_pair_features
from eend_flex.networks.clustering.selector import Candidates
from eend_flex.training.batches import Batch

_CONTRAST = 0.08  # the weight of telling a frame's teacher from the others in the batch
_CONTRAST_SCALE = 14
_FRAME_CONTRAST = 0.1  # relative to frame-level distillation
_FRAME_SCALE = 12
_RIVAL_STEP = 8  # frames
_OVERLAP_WEIGHT = 0.3
_CLEAR = 0.5  # a candidate stands for a speaker who is in more than this share of its frames


_FRAMES = 48  # of each mixture in one update; more of the same mixture teach little
_OWN, _RIVAL, _PAIRS = 0.2, 3.0, 0.05  # the weights of the refiner's three terms
_MARGIN, _STEEPNESS = 0.3, 15


def activity_loss(logits: Tensor, labels: Tensor, mask: Tensor) -> Tensor:
    """Cross-entropy of "somebody speaks" and of "two or more do", summed."""
    wanted = (labels.sum(dim=2, keepdim=True) > torch.arange(2, device=labels.device)).float()
    return (functional.binary_cross_entropy_with_logits(logits, wanted, reduction="none") * mask[..., None]).sum()


def with_campplus_skipped(inputs: Tensor) -> Tensor:
    """Augmentation of the counter's inputs: CAM++ has not run on a fifth of the pieces, or in some on nearly all.

    A stream asks the counter in this way whether a chunk is silent enough to skip CAM++.
    """
    (batch, frames, size), device = inputs.shape, inputs.device
    skipped = torch.rand(batch, -(-frames // PIECE), 1, device=device) < torch.rand(batch, 1, 1, device=device) ** 4
    is_own = torch.arange(size, device=device) < size - CAMPPLUS_INPUTS
    return inputs * (is_own | ~skipped.repeat_interleave(PIECE, dim=1)[:, :frames])


def _single(labels: Tensor) -> Tensor:
    """The labels without overlap."""
    return labels * (labels.sum(dim=2, keepdim=True) == 1)


def _clearness(labels: Tensor) -> Tensor:
    speaking = labels.sum(dim=2)
    return (speaking == 1) + _OVERLAP_WEIGHT * (speaking > 1)


def distillation_loss(embeddings: Tensor, labels: Tensor, teachers: Tensor) -> Tensor:
    """Cosine distillation of each speech frame towards its speaker's ``teachers`` (inputs, speakers, size)."""
    weight = _clearness(labels)
    distance = 1 - (embeddings * functional.normalize(labels @ teachers, dim=-1)).sum(dim=2)
    everybody = teachers[teachers.any(dim=2)]
    rivals = (_CONTRAST_SCALE * embeddings @ everybody.T).logsumexp(dim=2) - _CONTRAST_SCALE * (1 - distance)
    return (weight * distance + _CONTRAST * (weight == 1) * rivals).sum() if len(everybody) else 0 * distance.sum()


def frame_distillation_loss(embeddings: Tensor, labels: Tensor, targets: Tensor) -> Tensor:
    """Cosine distillation of each speech frame towards its own target. Frames with none count for nothing."""
    return (_clearness(labels) * targets.any(dim=2) * (1 - (embeddings * targets).sum(dim=2))).sum()


def contrast_loss(embeddings: Tensor, labels: Tensor, targets: Tensor) -> Tensor:
    """InfoNCE: how badly each frame's embedding picks its own target from those of the rest of the batch.

    By distillation alone, one that is hard to hear is drawn towards the average one, and so towards all the others.
    """
    some = targets[:, ::_RIVAL_STEP]
    own = (embeddings * targets).sum(dim=2, keepdim=True)
    cosines = torch.cat([own, embeddings @ some[some.any(dim=2)].T], dim=2)
    return -(_clearness(labels) * targets.any(dim=2) * (_FRAME_SCALE * cosines).log_softmax(dim=2)[..., 0]).sum()


def front_end_losses(frames: FrontEndOutput, batch: Batch, imitation: float) -> dict[str, Tensor]:
    """The first phase: only the front end exists."""
    assert batch.teachers is not None
    embeddings = frames.embeddings[0]
    distillation = distillation_loss(embeddings, batch.labels, batch.teachers)
    if batch.targets is not None:
        targets = batch.targets[batch.rows[:, None], batch.picks]
        contrast = _FRAME_CONTRAST * contrast_loss(embeddings, batch.labels, targets)
        distillation = distillation + imitation * (
            frame_distillation_loss(embeddings, batch.labels, targets) + contrast
        )
    return {
        "diarization": activity_loss(frames.activity, batch.labels, frame_mask(batch.lengths, batch.picks.shape[1])),
        "distillation": distillation,
    }


def _owners(affinities: Affinities, candidates: Candidates, labels: Tensor) -> tuple[Tensor, Tensor]:
    """The speaker that each candidate stands for, and whether there is one: the target of its existence.

    It is the main one of those whom no earlier candidate stands for. So a cluster of overlap stands for somebody who
    never speaks alone.
    """
    own, sampled = innermost(candidates.members), take(labels, affinities.samples)
    shares = own @ sampled / own.sum(dim=2, keepdim=True).clamp(min=1)
    taken, owners, found = torch.zeros_like(shares[:, 0]), [], []
    for of_candidate in shares.unbind(dim=1):
        share, owner = (of_candidate * (1 - taken)).max(dim=1)
        owners.append(owner)
        found.append(share > _CLEAR)
        taken = taken + functional.one_hot(owner, shares.shape[2]) * found[-1][:, None]
    return torch.stack(owners, dim=1), torch.stack(found, dim=1)


def _pair_loss(affinities: Affinities, labels: Tensor, calibration: Tensor) -> Tensor:
    """A verification loss for each input: how badly affinity tells whether two distant frames have one speaker."""
    alone = take(_single(labels), affinities.samples)
    places, speaks = take(affinities.frames.position, affinities.samples), alone.sum(dim=2, keepdim=True)
    same, counted = alone @ alone.mT, speaks * speaks.mT * ((places - places.mT).abs() > APART)
    logits = 10 * calibration[0] * (affinities.matrix - calibration[1])
    losses = functional.binary_cross_entropy_with_logits(logits, same, reduction="none")
    kinds = (counted * same, counted * (1 - same))
    return sum(((losses * kind).sum(dim=(1, 2)) / (kind.sum(dim=(1, 2)) + 50) for kind in kinds), logits.new_zeros(()))


def selector_losses(network: ClusteringNetwork, inputs: Tensor, batch: Batch) -> dict[str, Tensor]:
    """The last phase. Speakers are matched to candidates by their frames, so their order does not matter."""
    labels, real = functional.pad(batch.labels, (0, 1)), frame_mask(batch.lengths, inputs.shape[1])
    frames = network.split(inputs)
    if batch.spreads is not None:
        frames = spread_out(frames, labels, batch.spreads[batch.rows])
    affinities, candidates = network.cluster(frames, batch.lengths)
    owner, exists = _owners(affinities, candidates, labels)
    seconds = innermost(candidates.members).mean(dim=2) * affinities.weights.detach().sum(dim=1, keepdim=True) / 10
    counting = functional.binary_cross_entropy_with_logits(
        candidates.existence, exists.float(), seconds.sqrt().clamp(0.5, 3), reduction="none"
    )

    kept = (~exists).int().argsort(dim=1, stable=True)[:, : max(1, int(exists.sum(dim=1).max()))]
    present = take(exists, kept)
    logits = network.assignment(affinities, candidates, kept, present, None, real, batch.stream_chunk)
    wanted = take(labels.mT, take(owner, kept)).mT
    posteriors = logits.posteriors(network.counter_decides()).clamp(1e-6, 1 - 1e-6)
    errors = functional.binary_cross_entropy(posteriors, wanted, reduction="none")
    # A frame whose speaker has no attractor still holds speech, and goes to somebody.
    fair = real & ((wanted * present[:, None]).sum(dim=2) == labels.sum(dim=2))
    return {
        "diarization": (errors * present[:, None] * fair[..., None]).sum(),
        "attractor": counting.sum(),
        "affinity": (_pair_loss(affinities, labels, network.affinity.calibration) * batch.lengths).sum(),
    }


def spread_out(frames: FrontEndOutput, labels: Tensor, amounts: Tensor) -> FrontEndOutput:
    """Augmentation: the embedding branch's frames, 1 + ``amounts`` (inputs,) times as far from the nearest centroid.

    That branch holds its training speakers closer together than any others, so a stranger's ordinary variation would
    be taken for a second speaker. It is the nearest centroid and not the true one, or a frame would carry its label.
    """
    embeddings, alone = frames.embeddings[0], _single(labels)
    centroids = alone.mT @ embeddings / alone.sum(dim=1).clamp(min=1)[..., None]
    nearest = (embeddings @ functional.normalize(centroids, dim=2).mT).argmax(dim=2)
    offsets = embeddings - centroids.gather(1, nearest[..., None].expand_as(embeddings))
    moved = functional.normalize(embeddings + amounts[:, None, None] * offsets, dim=2)
    return frames._replace(embeddings=[moved, *frames.embeddings[1:]])


def refiner_loss(front_end: FrontEnd, inputs: Tensor, batch: Batch) -> Tensor:
    """A margin loss: a frame's pooled embedding must be its speaker's, and unlike anybody else's.

    ``inputs`` are unbroken stretches of `FrontEnd.refiner_inputs`. It is the sum over their frames, from a sample.
    """
    assert front_end.refiner
    pooling, labels, some = front_end.pooling, functional.pad(batch.labels, (0, 1)), batch.order[:, :_FRAMES]
    features, embeddings = split_pair_features(inputs)

    def around(values: Tensor) -> Tensor:
        return take(pooling.neighbours(functional.pad(values, (0, 0, pooling.past, 0))), some)

    features, theirs = take(features, some), take(labels, some)
    logits = front_end.refiner(features)
    pooled = functional.normalize(
        (refined_weights(logits, features, pooling)[:, :, None] @ around(embeddings))[:, :, 0], dim=2
    )
    centroids = functional.normalize(_single(labels).mT @ embeddings, dim=2)
    unheard, speaking = ~centroids.any(dim=2)[:, None], theirs.sum(dim=2)
    own = (pooled * functional.normalize(theirs @ centroids, dim=2)).sum(dim=2)
    rival = (pooled @ centroids.mT).masked_fill((theirs > 0) | unheard, -9).amax(dim=2)
    near = functional.softplus(rival - own + _MARGIN, beta=_STEEPNESS)
    losses = _clearness(theirs) * _OWN * (1 - own) + _RIVAL * near * (speaking == 1)

    same = (around(labels) == theirs[:, :, None]).all(dim=3).float()
    pairs = functional.binary_cross_entropy_with_logits(logits, same, features[..., -1], reduction="none").mean(dim=2)
    drawn = frame_mask(batch.lengths, some.shape[1])
    counted = drawn & (speaking > 0) & ~((theirs > 0) & unheard).any(dim=2)
    return (((losses + _PAIRS * pairs) * counted).sum(dim=1) * batch.lengths / drawn.sum(dim=1)).sum()
