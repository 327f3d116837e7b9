"""The parts of a model that become graphs. Their tensors have no batch dimension."""

import numpy as np
import torch
from torch import Tensor, nn

from eend_flex.deploy import clustering
from eend_flex.deploy.tracing import Graph
from eend_flex.features import kaldi
from eend_flex.features.config import FeatureConfig
from eend_flex.features.logmel import POWER_FLOOR, kaldi_windows, tables
from eend_flex.networks import voices
from eend_flex.networks.base import Network
from eend_flex.networks.moments import WINDOW, window_moments
from eend_flex.networks.voice_eend import SHARPNESS, VoiceEend


def _transform(windowed: np.ndarray, size: int) -> Tensor:
    """A matrix that gives the real and then the imaginary parts of a spectrum. Not every runtime has an FFT."""
    spectra = np.fft.rfft(windowed, size)
    return torch.from_numpy(np.concatenate([spectra.real, spectra.imag], axis=1)).float()


def _power(pieces: Tensor, transform: Tensor) -> Tensor:
    real, imaginary = (pieces @ transform).square().chunk(2, dim=1)
    return real + imaginary


class Spectra(nn.Module):
    """Windows of samples to log-mel spectra."""

    def __init__(self, config: FeatureConfig) -> None:
        super().__init__()
        self._config = config
        window, filters = tables(config)
        self._transform, self._filters = _transform(np.diag(window), config.fft), torch.from_numpy(filters)
        if config.filterbanks:
            self._kaldi = _transform(kaldi.windowed(np.eye(kaldi.WINDOW, dtype=np.float32)), kaldi.FFT)
            self._triangles = torch.from_numpy(kaldi.tables()[1])

    def forward(self, windows: Tensor) -> Tensor:
        config = self._config
        power = (_power(windows, self._transform) @ self._filters).clamp(min=POWER_FLOOR)
        spectra = [power.log10() if config.log == "log10" else power.log()]
        for part in kaldi_windows(config) if config.filterbanks else ():
            bands = _power(windows[:, part], self._kaldi) @ self._triangles
            spectra.append(bands.clamp(min=torch.finfo(torch.float32).eps).log())
        return torch.cat(spectra, dim=1)


class Front(nn.Module):
    """A chunk's frames and the state, to what the buffer stores and the next state."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network
        with_encoder = isinstance(network, VoiceEend) and network.config.features.filterbanks
        self._encoder = network.front_end.speaker_encoder() if with_encoder else None  # type: ignore[union-attr,operator]

    def forward(self, frames: Tensor, state: list[Tensor]) -> list[Tensor]:
        network, count = self.network, frames.shape[0]
        if self._encoder and isinstance(network, VoiceEend):
            mels, bands = voices.parted(frames[None], network.config.features)
            window = torch.cat([state[-1], bands], dim=1)[:, -WINDOW:]
            moments = window_moments(self._encoder.short_steps, window, count)
            stored, state = network.front_end.describe(mels, moments, None, None, state)
            return [stored[0], *state, window]
        stored, state = network.front(frames[None], state=state)
        return [stored[0], *state]


def example_state(network: Network) -> dict[str, Tensor]:
    remembered = network.front(torch.zeros(1, 3, network.config.features.size))[1]
    return {f"state{number}": value.clone() for number, value in enumerate(remembered)}


def front_graph(network: Network, state: dict[str, Tensor]) -> Graph:
    features, any_size = network.config.features, torch.export.Dim.DYNAMIC
    varying: list[dict | None] = [None] * len(state)
    if features.filterbanks:
        varying[-1] = {1: any_size}
    names = ["frames", *state], ["stored", *(f"next_{name}" for name in state)]
    # Tracing takes a size of 1 as fixed, so the example has several of the pooling's blocks where a chunk may.
    frames = torch.zeros(7 if features.filterbanks else 47, features.size)
    return Graph(Front(network), (frames, [*state.values()]), ({0: any_size}, varying), *names)


def _found(existence: Tensor, thresholds: Tensor) -> Tensor:
    """True on the attractors before the first that is too doubtful."""
    return (existence < thresholds).long().cumsum(dim=0) == 0


class Speakers(nn.Module):
    """Stored frames, their shuffle and a threshold for each attractor, to posteriors and the number of speakers."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, frames: Tensor, order: Tensor, thresholds: Tensor) -> tuple[Tensor, Tensor]:
        network, most = self.network, thresholds.shape[0]
        if not isinstance(network, VoiceEend):
            logits, existence = network.activities(network.encode(frames[None]), order[None], None, most)
            found = thresholds == thresholds if existence is None else _found(existence[0].sigmoid(), thresholds)
            return logits[0].sigmoid() * found, found.sum()
        assert network.guided and network.sharing
        lengths = torch.ones_like(order).sum()[None]
        proposal = network.guided(network.described(frames[None]), lengths, clustering.groups)
        existence, ranking = proposal.existence[0].sigmoid().topk(most)
        found, groups = _found(existence, thresholds), proposal.existence.shape[1]
        kept = (ranking + groups * ~found).sort().values % groups
        shares = network.sharing(proposal, kept[None], found[None], torch.ones_like(frames[None, :, 0]), None)
        return shares.posteriors(SHARPNESS)[0] * found, found.sum()
