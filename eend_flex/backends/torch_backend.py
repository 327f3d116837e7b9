"""Running a torch network, in the precision that suits the machine."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from eend_flex.backends.base import NetworkBackend, clustering_precision
from eend_flex.backends.onednn import OneDnnEend, operators_work
from eend_flex.errors import InputError
from eend_flex.features.frames import CmvnStats, normalized
from eend_flex.hardware.devices import choose_device, has_bfloat16, has_int8, limit_kernel_cache
from eend_flex.hardware.torch_state import isolated
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import Arrays
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eda import counted_posteriors
from eend_flex.networks.eend import Eend
from eend_flex.networks.loading import with_weights

_REDUCED_FROM = 1024  # units of a feed-forward layer; a smaller network gains too little for the decisions that change


def _runs_bfloat16(device: torch.device) -> bool:
    return has_bfloat16(device) and operators_work(int8=False)


def _reduced(network: Eend, precision: str, device: torch.device) -> Callable[..., tuple[Tensor, Tensor | None]]:
    """ONNX Runtime has the faster 8-bit layers, but no bfloat16 for the rest."""
    if precision == "bfloat16" or (_runs_bfloat16(device) and operators_work(int8=True)):
        return OneDnnEend(network, precision == "int8")
    from eend_flex.backends.onnx_int8 import Int8Eend

    return Int8Eend(network)


def choose_precision(network: Network, wanted: str, device: torch.device) -> str:
    """The precision to run in. Reduced ones need a CPU and a torch that have them, and this project's own layers."""
    if network.config.network.voices:
        return clustering_precision(network.config, wanted)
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


class TorchBackend(NetworkBackend):
    @isolated()
    def __init__(self, network: Network, precision: str = "auto", device: str | torch.device | None = None) -> None:
        limit_kernel_cache()
        self._asked, self._device = (precision, device), choose_device(device)
        self.network = network.to(self._device).eval()
        super().__init__(network.config, choose_precision(network, precision, self._device))
        network.encoder_precision, self._reduced = self.precision, None
        if isinstance(network, Eend) and self.precision != "float32":
            self._reduced = _reduced(network, self.precision, self._device)

    @isolated()
    def __reduce__(self) -> tuple:
        """Packed weights cannot be pickled, and suit only this machine: the copy is built anew."""
        return torch_backend, (
            self.config,
            self.weights(),
            "the pickled model",
            self.network.encoder_path,
            *self._asked,
        )

    def weights(self) -> Arrays:
        return self.network.arrays()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)

    @isolated()
    @torch.inference_mode()
    def front(self, frames: np.ndarray, state: list[Tensor]) -> tuple[np.ndarray, list[Tensor]]:
        if self.features.normalization != "none":
            return frames, state
        outputs, state = self.network.front(
            self._tensor(normalized(frames, CmvnStats(), self.features))[None], state=state
        )
        return outputs[0].cpu().numpy(), state

    @isolated()
    @torch.inference_mode()
    def speakers(self, frames: np.ndarray, order: np.ndarray, thresholds: np.ndarray) -> list[np.ndarray]:
        inputs, shuffle, needed = map(self._tensor, (frames, order, thresholds))
        if self._reduced:
            results = counted_posteriors(*self._reduced(inputs, shuffle, len(needed)), needed)
        else:
            results = self.network.speakers(inputs, shuffle, needed)
        return [result.cpu().numpy() for result in results]

    @isolated()
    @torch.inference_mode()
    def embeddings(self, frames: np.ndarray, cmvn: CmvnStats) -> np.ndarray:
        """Where the buffer stores plain spectra, the encoder's output."""
        if self.traits.has_embeddings:
            return super().embeddings(frames, cmvn)
        encoded = self.network.encode(self._tensor(self._inputs(frames, cmvn))[None])[0]
        return torch.nn.functional.normalize(encoded, dim=1).cpu().numpy()


@isolated()
def torch_backend(
    config: ModelConfig,
    weights: Arrays,
    source: object,
    encoder: Path | None,
    precision: str,
    device: str | torch.device | None,
) -> TorchBackend:
    network = with_weights(config, weights, source)
    network.encoder_path = encoder
    return TorchBackend(network, precision, device)
