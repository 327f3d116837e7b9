"""The losses of a network with the voice front end, which learns in two phases."""

import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.networks import tree
from eend_flex.networks.base import frame_mask
from eend_flex.networks.proposals import APART, Proposal, picked
from eend_flex.networks.voice_eend import VoiceEend
from eend_flex.networks.voices import Described
from eend_flex.training.batches import Batch
from eend_flex.training.spread import spread_out

_CONTRAST = 0.08  # the weight of telling a frame's teacher from the others in the batch
_CONTRAST_SCALE = 14
_HEARD_CONTRAST = 0.1  # relative to imitation
_HEARD_SCALE = 12
_RIVAL_STEP = 8  # frames
_OVERLAP_WEIGHT = 0.3
_CLEAR = 0.5  # a group stands for a speaker who is in more than this share of its frames


def activity_loss(logits: Tensor, labels: Tensor, mask: Tensor) -> Tensor:
    """Cross-entropy of "somebody speaks" and of "two or more do", summed."""
    wanted = (labels.sum(dim=2, keepdim=True) > torch.arange(2, device=labels.device)).float()
    return (functional.binary_cross_entropy_with_logits(logits, wanted, reduction="none") * mask[..., None]).sum()


def _clearness(labels: Tensor) -> Tensor:
    speaking = labels.sum(dim=2)
    return (speaking == 1) + _OVERLAP_WEIGHT * (speaking > 1)


def distillation_loss(voices: Tensor, labels: Tensor, teachers: Tensor) -> Tensor:
    """How far each speech frame's voice is from the teacher's embedding (inputs, speakers, size) of its speaker."""
    weight = _clearness(labels)
    distance = 1 - (voices * functional.normalize(labels @ teachers, dim=-1)).sum(dim=2)
    everybody = teachers[teachers.any(dim=2)]
    rivals = (_CONTRAST_SCALE * voices @ everybody.T).logsumexp(dim=2) - _CONTRAST_SCALE * (1 - distance)
    return (weight * distance + _CONTRAST * (weight == 1) * rivals).sum() if len(everybody) else 0 * distance.sum()


def imitation_loss(voices: Tensor, labels: Tensor, heard: Tensor) -> Tensor:
    """How far each speech frame's voice is from what the teacher heard there. Frames without that count for nothing."""
    return (_clearness(labels) * heard.any(dim=2) * (1 - (voices * heard).sum(dim=2))).sum()


def contrast_loss(voices: Tensor, labels: Tensor, heard: Tensor) -> Tensor:
    """How badly each frame's voice picks what the teacher heard there from what it heard in the rest of the batch.

    By imitation alone, a voice that is hard to hear is drawn towards the average one, and so towards all the others.
    """
    some = heard[:, ::_RIVAL_STEP]
    own = (voices * heard).sum(dim=2, keepdim=True)
    cosines = torch.cat([own, voices @ some[some.any(dim=2)].T], dim=2)
    return -(_clearness(labels) * heard.any(dim=2) * (_HEARD_SCALE * cosines).log_softmax(dim=2)[..., 0]).sum()


def front_losses(described: Described, batch: Batch, imitation: float) -> dict[str, Tensor]:
    """The first phase: only the front end exists."""
    assert batch.teachers is not None
    voices = described.voices[:, :, 0]
    distillation = distillation_loss(voices, batch.labels, batch.teachers)
    if batch.heard is not None:
        heard = batch.heard[batch.rows[:, None], batch.picks]
        contrast = _HEARD_CONTRAST * contrast_loss(voices, batch.labels, heard)
        distillation = distillation + imitation * (imitation_loss(voices, batch.labels, heard) + contrast)
    return {
        "diarization": activity_loss(described.activity, batch.labels, frame_mask(batch.lengths, batch.picks.shape[1])),
        "distillation": distillation,
    }


def _owners(proposal: Proposal, labels: Tensor) -> tuple[Tensor, Tensor]:
    """Each group's main speaker, and whether it is the first group of that speaker: the target of its existence."""
    own, heard = tree.innermost(proposal.members), picked(labels, proposal.samples)
    share, owner = (own @ heard / own.sum(dim=2, keepdim=True).clamp(min=1)).max(dim=2)
    clear = share > _CLEAR
    taken = ((owner[:, :, None] == owner[:, None]) & clear[:, None]).tril(-1).any(dim=2)
    return owner, clear & ~taken


def _pair_loss(proposal: Proposal, labels: Tensor, calibration: Tensor) -> Tensor:
    """For each input, how badly likeness tells whether two frames that lie apart have one speaker."""
    alone = picked(labels * (labels.sum(dim=2, keepdim=True) == 1), proposal.samples)
    places, speaks = picked(proposal.described.position, proposal.samples), alone.sum(dim=2, keepdim=True)
    same, counted = alone @ alone.mT, speaks * speaks.mT * ((places - places.mT).abs() > APART)
    logits = 10 * calibration[0] * (proposal.likeness - calibration[1])
    losses = functional.binary_cross_entropy_with_logits(logits, same, reduction="none")
    kinds = (counted * same, counted * (1 - same))
    return sum(((losses * kind).sum(dim=(1, 2)) / (kind.sum(dim=(1, 2)) + 50) for kind in kinds), logits.new_zeros(()))


def attractor_losses(network: VoiceEend, inputs: Tensor, batch: Batch) -> dict[str, Tensor]:
    """The second phase. Speakers are matched to groups by their frames, so their order does not matter."""
    assert network.guided and network.sharing
    labels, real = functional.pad(batch.labels, (0, 1)), frame_mask(batch.lengths, inputs.shape[1])
    described = network.described(inputs)
    if batch.spreads is not None:
        described = spread_out(described, labels, batch.spreads[batch.rows])
    proposal = network.guided(described, batch.lengths)
    owner, exists = _owners(proposal, labels)
    seconds = tree.innermost(proposal.members).mean(dim=2) * proposal.weights.detach().sum(dim=1, keepdim=True) / 10
    counting = functional.binary_cross_entropy_with_logits(
        proposal.existence, exists.float(), seconds.sqrt().clamp(0.5, 3), reduction="none"
    )

    kept = (~exists).int().argsort(dim=1, stable=True)[:, : max(1, int(exists.sum(dim=1).max()))]
    present = picked(exists, kept)
    shares = network.sharing(proposal, kept, present, real, batch.stream_chunk)
    wanted = picked(labels.mT, picked(owner, kept)).mT
    errors = functional.binary_cross_entropy(shares.posteriors().clamp(1e-6, 1 - 1e-6), wanted, reduction="none")
    # A frame whose speaker has no attractor still holds speech, and goes to somebody.
    fair = real & ((wanted * present[:, None]).sum(dim=2) == labels.sum(dim=2))
    return {
        "diarization": (errors * present[:, None] * fair[..., None]).sum(),
        "attractor": counting.sum(),
        "affinity": (_pair_loss(proposal, labels, network.guided.calibration) * batch.lengths).sum(),
    }
