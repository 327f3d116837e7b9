"""Running a torch network, in the precision that suits the machine."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from eend_flex.errors import InputError
from eend_flex.features.frames import Moments, normalized
from eend_flex.hardware.devices import choose_device
from eend_flex.hardware.instructions import has_bfloat16, has_int8, limit_kernel_cache
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import with_weights
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eend import Eend
from eend_flex.networks.fast import FastEend
from eend_flex.networks.isolation import isolated
from eend_flex.networks.narrow import operators_work
from eend_flex.networks.voice_eend import VoiceEend
from eend_flex.streaming.counting import folded, kept_count, speaker_count
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runnable import Runnable, always_float32

_REDUCED_FROM = 1024  # units of a feed-forward layer; a smaller network gains too little for the decisions that change
_SOUGHT = 15  # attractors that are decoded even under a lower limit, to find whose speech must be given away


def _runs_bfloat16(device: torch.device) -> bool:
    return has_bfloat16(device) and operators_work(int8=False)


def _reduced(network: Eend, precision: str, device: torch.device) -> Callable[..., tuple[Tensor, Tensor | None]]:
    """ONNX Runtime has the faster 8-bit layers, but no bfloat16 for the rest."""
    if precision == "bfloat16" or (_runs_bfloat16(device) and operators_work(int8=True)):
        return FastEend(network, precision == "int8", torch.bfloat16)
    from eend_flex.networks.int8 import Int8Eend

    return Int8Eend(network)


def choose_precision(network: Network, wanted: str, device: torch.device) -> str:
    """The precision to run in. Reduced ones need a CPU and a torch that have them, and this project's own layers."""
    if isinstance(network, VoiceEend):
        return always_float32(wanted)
    usable = ["float32"]
    if isinstance(network, Eend) and device.type == "cpu":
        usable += ["bfloat16"] * _runs_bfloat16(device)
        usable += ["int8"] * has_int8(device)
    if wanted == "auto":
        return usable[-1] if network.config.network.feed_forward >= _REDUCED_FROM else "float32"
    if wanted not in usable:
        raise InputError(
            f"precision {wanted} is not available for this model on this machine; use {' or '.join(usable)}"
        )
    return wanted


class Runner(Runnable):
    @isolated()
    def __init__(self, network: Network, precision: str = "auto", device: str | torch.device | None = None) -> None:
        limit_kernel_cache()
        self._asked = precision, device
        self._device = choose_device(device)
        self.network = network.to(self._device).eval()
        super().__init__(network.config, choose_precision(network, precision, self._device))
        self._logits: Callable[[Tensor, Tensor, int], tuple[Tensor, Tensor | None]] = self._float32_logits
        if isinstance(network, Eend) and self.precision != "float32":
            self._logits = _reduced(network, self.precision, self._device)

    @isolated()
    def __reduce__(self) -> tuple:
        """Packed weights cannot be pickled, and suit only this machine: the copy is built anew."""
        encoder = self.network.front_end.encoder_path if isinstance(self.network, VoiceEend) else None
        return _rebuilt, (self.config, self.weights(), encoder, *self._asked)

    def weights(self) -> dict[str, np.ndarray]:
        return {name: tensor.cpu().numpy() for name, tensor in self.network.state_dict().items()}

    def _float32_logits(self, frames: Tensor, order: Tensor, count: int) -> tuple[Tensor, Tensor | None]:
        return self.network.activities(self.network.encode(frames[None]), order[None], None, count)

    @isolated()
    @torch.inference_mode()
    def front(self, frames: np.ndarray, state: list[Tensor]) -> tuple[np.ndarray, list[Tensor]]:
        if self.features.normalization != "none":
            return frames, state
        inputs = torch.from_numpy(normalized(frames, Moments(), self.features)).to(self._device)
        outputs, state = self.network.front(inputs[None], state=state)
        return outputs[0].cpu().numpy(), state

    @isolated()
    @torch.inference_mode()
    def posteriors(
        self, frames: np.ndarray, moments: Moments, decoding: Decoding, step: int, known: int | None = None
    ) -> np.ndarray:
        if isinstance(self.network, VoiceEend):
            inputs = torch.from_numpy(frames).to(self._device)
            shared = self.network.posteriors(inputs, lambda chances: kept_count(chances.cpu().numpy(), decoding, known))
            return shared.cpu().numpy()
        limit = decoding.num_speakers or decoding.max_speakers
        if self.features.normalization != "none":
            frames = normalized(frames, moments, self.features)
        order = np.arange(len(frames))
        if self.network.config.network.shuffle:
            np.random.default_rng([decoding.seed, 0, step]).shuffle(order)
        inputs, shuffle = (torch.from_numpy(array).to(self._device) for array in (frames, order))
        logits, existence = self._logits(inputs, shuffle, max(limit, _SOUGHT))
        found = (
            limit if existence is None else speaker_count(existence[0].sigmoid().cpu().numpy(), decoding, known or 0)
        )
        logits = logits[0, :, : max(found, decoding.num_speakers or 0)]
        return torch.from_numpy(folded(logits.cpu().numpy(), limit)).sigmoid().numpy()

    @isolated()
    @torch.inference_mode()
    def embeddings(self, frames: np.ndarray, moments: Moments) -> np.ndarray:
        """Where the buffer stores plain spectra, the encoder's output."""
        if self.config.network.conv:
            return super().embeddings(frames, moments)
        inputs = frames if self.features.normalization == "none" else normalized(frames, moments, self.features)
        encoded = self.network.encode(torch.from_numpy(inputs).to(self._device)[None])[0]
        return torch.nn.functional.normalize(encoded, dim=1).cpu().numpy()


@isolated()
def _rebuilt(
    config: ModelConfig,
    weights: dict[str, np.ndarray],
    encoder: Path | None,
    precision: str,
    device: str | torch.device | None,
) -> Runner:
    tensors = {name: torch.from_numpy(array) for name, array in weights.items()}
    network = with_weights(config, tensors, "the pickled model")
    if isinstance(network, VoiceEend):
        network.front_end.encoder_path = encoder
    return Runner(network, precision, device)
