"""A front end that describes each frame's voice.

A timing branch finds speech, overlap and changes of speaker. A voice branch, distilled from CAM++, describes the
sound of each frame, and the timing branch says which of the neighbours to average it with. With ``campplus``, the
channels of CAM++ itself are averaged by the same weights, which ``repooling`` first corrects. With ``telephone``, the
frozen front end of that model gives a second opinion: it learnt to tell speakers apart without CAM++, and so errs on
other pairs.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eend_flex.features.config import FeatureConfig
from eend_flex.networks import campplus, sound
from eend_flex.networks.base import frame_mask
from eend_flex.networks.campplus_file import find_weights
from eend_flex.networks.config import ConvConfig, VoiceConfig
from eend_flex.networks.conv import CausalConv, ContextBlock, ConvFrontEnd, with_past
from eend_flex.networks.moments import channel_moments, powers_of, voice_of
from eend_flex.networks.patterns import Patterns, less_recent_mean
from eend_flex.networks.pooling import SpeakerPooling
from eend_flex.networks.repooling import FirstLook, Repooling, cues_of, parted_cues, weights_of
from eend_flex.networks.stored_frames import POSITION, POSITIONS, first_voice_column

TELEPHONE_BANDS = 64  # the timing branch takes its level from these, so that a band limit does not change it

_NEAR = 4  # frames on each side, for the voice of the moment


class Described(NamedTuple):
    """The columns of the front end's output, which is what the buffer stores."""

    activity: Tensor  # logits of speech and of overlap
    evidence: Tensor  # the logarithm of how many frames went into the voices
    position: Tensor  # the frame's number
    timing: Tensor
    telephone: Tensor  # of length 1, or no columns without that branch
    voices: Tensor  # (..., kinds, size) of length 1: the voice branch's; then CAM++'s, wide and near
    sound: Tensor  # level, peak level and brightness; then the mean spectrum of the turn so far

    def joined(self) -> Tensor:
        return torch.cat([*self[:-2], self.voices.flatten(-2), self.sound], dim=-1)

    @classmethod
    def split(cls, frames: Tensor, width: int, has_telephone: bool) -> "Described":
        first = first_voice_column(width, has_telephone)
        last = frames.shape[-1] - (frames.shape[-1] - first) % campplus.SIZE  # a store may lack the sound
        activity, evidence, position, timing, telephone, voices, rest = frames.tensor_split(
            [2, POSITION, POSITION + 1, POSITION + 1 + width, first, last], dim=-1
        )
        return cls(activity, evidence, position, timing, telephone, voices.unflatten(-1, (-1, campplus.SIZE)), rest)


class _Feed(nn.Sequential):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__(nn.LayerNorm(width), nn.Linear(width, hidden), nn.ReLU(), nn.Linear(hidden, width))

    def forward(self, frames: Tensor) -> Tensor:
        return frames + super().forward(frames)


def parted(frames: Tensor, features: FeatureConfig) -> tuple[Tensor, Tensor]:
    """The frames' log-mel spectra as (batch, frames, size), and their filterbanks as `channel_moments` takes them."""
    spectra = frames.unflatten(2, (-1, features.columns))
    mels, bands = spectra[..., : features.mels], spectra[..., features.mels :]
    return mels.flatten(2), bands.reshape(*frames.shape[:2], -1, campplus.BANDS) if features.filterbanks else bands


class _Memory:
    """Runs layers with what they remembered from the chunk before, and collects what they remember of this one."""

    def __init__(self, state: list[Tensor] | None) -> None:
        self.remembered, self.kept = iter(state or ()), list[Tensor]()

    def __call__(self, layer: object, *inputs: object) -> Tensor:
        result, past = layer(*inputs, next(self.remembered, None))  # type: ignore[operator]
        self.kept.append(past)
        return result


class _Heard(NamedTuple):
    """What the branches make of each frame, before anything is averaged."""

    bels: Tensor
    timing: Tensor
    telephone: Tensor
    values: Tensor  # of the voice branch
    activity: Tensor
    weights: Tensor


class VoiceFrontEnd(nn.Module):
    def __init__(self, features: FeatureConfig, conv: ConvConfig, config: VoiceConfig, width: int) -> None:
        super().__init__()
        self._features, self._config = features, config
        self.encoder_path: Path | None = None  # of CAM++; none looks in the usual places
        self.timing = ConvFrontEnd(features, conv, width, TELEPHONE_BANDS)
        self.first = CausalConv(features.mels, config.channels)
        self.shared = nn.Linear(conv.channels, config.channels, bias=False)
        self.second = CausalConv(config.channels, config.channels)
        self.widen = nn.Linear(config.channels, config.pooled)
        self.pooled_norm = nn.LayerNorm(config.pooled)
        self.project = nn.Linear(config.pooled + width, config.width)
        self.feeds = nn.Sequential(*(_Feed(config.width, 2 * config.width) for _ in range(config.blocks)))
        self.norm = nn.LayerNorm(config.width)
        self.inform = nn.Linear(config.width, width)
        self.contexts = nn.ModuleList(ContextBlock(width, conv) for _ in range(2))
        self.activity = nn.Linear(width, 2)
        self.pooling = SpeakerPooling(width, config.past, config.future)
        self.values = nn.Linear(config.width, config.pooled)
        self.voice = nn.Sequential(
            nn.Linear(config.pooled, campplus.SIZE), _Feed(campplus.SIZE, config.pooled), nn.LayerNorm(campplus.SIZE)
        )
        self.patterns = Patterns(features.mels, config.patterns, config.channels) if config.patterns else None
        narrow = features.model_copy(update={"mels": TELEPHONE_BANDS})
        self.telephone = ConvFrontEnd(narrow, conv, width) if config.telephone else None
        lags = config.past + 1 + config.future
        self.repooling = Repooling(lags, config.repooling) if config.repooling else None
        additions = [self.inform, *(block.project for block in [*self.contexts, self.patterns] if block)]
        for layer in additions:  # inherited weights start as they are
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)

    def speaker_encoder(self) -> campplus.CamPlusPlus:
        return campplus.load_campplus(find_weights(self.encoder_path))

    def forward(
        self, frames: Tensor, lengths: Tensor | None, chunk: int | None, state: list[Tensor] | None
    ) -> tuple[Tensor, list[Tensor]]:
        mels, bands = parted(frames, self._features)
        if not self._config.campplus:
            return self.describe(mels, None, lengths, chunk, state)
        with torch.autocast("cpu", enabled=False):
            past = state[-1] if state else None
            moments, past = channel_moments(self.speaker_encoder(), bands, chunk or frames.shape[1], past)
        described, state = self.describe(mels, moments, lengths, chunk, state)
        return described, [*state, past]

    def _hear(self, mels: Tensor, lengths: Tensor | None, chunk: int | None, run: _Memory) -> _Heard:
        length = mels.shape[1]
        mask, chunk = None if lengths is None else frame_mask(lengths, length), chunk or length

        def through(branch: ConvFrontEnd, spectra: Tensor) -> tuple[Tensor, Tensor]:
            steps = run(branch.first, spectra).relu()
            steps = steps + run(branch.second, steps).relu()
            frames = branch.pooled(steps, length)
            for block in branch.blocks:
                frames = run(block, frames, mask, chunk)
            return steps, frames

        spectra = self.timing.levelled(mels)
        steps, timing = through(self.timing, spectra)
        telephone = timing[..., :0]
        if self.telephone:
            narrow = self.telephone.levelled(mels.unflatten(2, (-1, self._features.mels))[..., :TELEPHONE_BANDS])
            telephone = functional.normalize(through(self.telephone, narrow)[1], dim=2)

        bels = self.timing.in_bels(mels).unflatten(1, (length, -1))
        hidden = run(self.first, spectra) + self.shared(steps)
        if self.patterns:
            hidden = hidden + run(self.patterns, spectra, run(less_recent_mean, bels).flatten(1, 2))
        hidden = hidden.relu()
        hidden = self.widen(hidden + run(self.second, hidden).relu()).relu()
        hidden = self.pooled_norm(hidden.unflatten(1, (length, -1)).mean(dim=2))
        hidden = self.norm(self.feeds(self.project(torch.cat([hidden, _standard(timing)], dim=2))))
        timing = timing + self.inform(hidden)
        for block in self.contexts:
            timing = run(block, timing, mask, chunk)

        standard = _standard(timing)
        weights = run(self.pooling, standard, mask, chunk)
        return _Heard(bels, timing, telephone, self.values(hidden).relu(), self.activity(standard).float(), weights)

    def _campplus_voices(self, moments: Tensor, run: _Memory) -> Callable[[Tensor], Tensor]:
        """A function from several sets of weights (sets, batch, frames, lags) to CAM++'s voices under each."""
        powers = run(lambda values, past: with_past(values, past, self.pooling.past), powers_of(moments))

        def voices_by(reaches: Tensor) -> Tensor:
            with torch.autocast(moments.device.type, enabled=False):
                pooled = torch.stack([self.pooling.mean(reach, powers) for reach in reaches.unbind()])
                return voice_of(self.speaker_encoder(), pooled.cpu()).to(moments.device)

        return voices_by

    def _cues(self, heard: _Heard, voices_by: Callable[[Tensor], Tensor], run: _Memory) -> Tensor:
        look = FirstLook(heard.weights, _standard(heard.timing), heard.activity, run(sound.measured, heard.bels))
        return run(cues_of, self.pooling, look, voices_by)

    def compared(self, mels: Tensor, moments: Tensor, chunk: int) -> Tensor:
        """What `repooling` learns from. `parted_cues` takes it apart."""
        run = _Memory(None)
        return self._cues(self._hear(mels, None, chunk, run), self._campplus_voices(moments, run), run)

    def describe(
        self,
        mels: Tensor,
        moments: Tensor | None,
        lengths: Tensor | None,
        chunk: int | None,
        state: list[Tensor] | None,
    ) -> tuple[Tensor, list[Tensor]]:
        """All that follows CAM++, whose `channel_moments` may have been stored."""
        (batch, length, _), run, lags = mels.shape, _Memory(state), self.pooling.lags()
        heard = self._hear(mels, lengths, chunk, run)
        bels, weights, others = heard.bels, heard.weights, list[Tensor]()
        if moments is not None:
            voices_by = self._campplus_voices(moments, run)
            if self.repooling:
                cues = parted_cues(self._cues(heard, voices_by, run))[0]
                weights = weights_of(self.repooling(cues).float(), cues, self.pooling)
            others += voices_by(torch.stack([weights, weights * (lags.abs() <= _NEAR)])).unbind()
        voices = [self.voice(run(self.pooling.average, weights, heard.values)).float(), *others]

        with torch.no_grad(), torch.autocast(mels.device.type, enabled=False):
            measures = run(sound.measured, bels)
            line = run(self.pooling.average, weights + 1e-3 * (lags == 0), sound.loud_spectra(bels, measures))
        first = next(run.remembered, torch.zeros((), dtype=torch.long, device=mels.device))
        position = (first + torch.arange(length, device=mels.device)) % POSITIONS
        described = Described(
            heard.activity,
            weights.sum(dim=2, keepdim=True).log1p(),
            position.float().expand(batch, length)[..., None],
            heard.timing.float(),
            heard.telephone.float(),
            functional.normalize(torch.stack(voices, dim=2), dim=-1),
            torch.cat([measures, line[..., :-1] / line[..., -1:]], dim=2),
        )
        return described.joined(), [*run.kept, first + length]


def _standard(frames: Tensor) -> Tensor:
    return functional.layer_norm(frames, frames.shape[-1:])
