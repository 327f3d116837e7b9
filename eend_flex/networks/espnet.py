"""ESPnet's own encoders and attractor, behind this project's network interface."""

import contextlib
import io
import threading
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eend_flex.errors import InputError
from eend_flex.features.frames import CmvnStats
from eend_flex.networks.base import Network
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.eda import Attractors

_INSTALL = (
    "pip install --no-deps espnet==202511 && "
    "pip install typeguard humanfriendly librosa torch_complex configargparse packaging"
)
CONV2D_FRAMES = {"context": (0, 6), "subsampling": 4}  # what one output of the conv2d input layer sees
_MIN_VARIANCE = 1e-4  # a band that was silent in training must not blow up when it is heard
_ONE_AT_A_TIME = threading.Lock()  # ESPnet's layers keep their attention weights on themselves in mid-call


def _classes() -> dict[str, Any]:
    try:
        from espnet2.asr.encoder.conformer_encoder import ConformerEncoder
        from espnet2.asr.encoder.transformer_encoder import TransformerEncoder
        from espnet2.diar.attractor.rnn_attractor import RnnAttractor
    except ImportError as error:
        raise InputError(f"this model needs ESPnet ({error}); install it with: {_INSTALL}") from None
    return {"transformer": TransformerEncoder, "conformer": ConformerEncoder, "attractor": RnnAttractor}


def _forget_weights(attention: Any, inputs: Any, output: Any) -> None:
    """ESPnet keeps every block's weights, frames by frames, for its plots."""
    attention.attn = None


class _PatchInput(nn.Module):
    """The conv2d input layer on frames that each hold their own seven spectra, so that a buffer may reorder them."""

    def __init__(self, layer: Any, mels: int) -> None:
        super().__init__()
        self.conv, self.out, self._mels = layer.conv, layer.out, mels

    def forward(self, frames: Tensor) -> Any:
        patches = frames.reshape(-1, 1, frames.shape[2] // self._mels, self._mels)
        return self.out(self.conv(patches).reshape(*frames.shape[:2], -1))


class EspnetNetwork(Network):
    mean: Tensor
    std: Tensor

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(config)
        network, features, espnet = config.network, config.features, config.network.espnet
        assert espnet is not None
        sizes = {
            "output_size": network.width,
            "attention_heads": network.heads,
            "linear_units": network.feed_forward,
            "num_blocks": network.blocks,
            "dropout_rate": network.dropout,
        }
        if repeated := sizes.keys() & espnet.encoder_conf.keys():
            raise InputError(f"encoder_conf: set {min(repeated)} by width, heads, feed_forward, blocks or dropout")
        options = {"input_layer": "linear", **espnet.encoder_conf, **sizes, "use_flash_attn": False}
        patches = options["input_layer"] == "conv2d"
        if options["input_layer"] not in ("linear", "conv2d"):
            raise InputError(f"ESPnet's input_layer '{options['input_layer']}' is not supported; linear and conv2d are")
        if patches and any(getattr(features, key) != value for key, value in CONV2D_FRAMES.items()):
            raise InputError("ESPnet's conv2d input layer needs the features context: [0, 6] and subsampling: 4")

        with contextlib.redirect_stdout(io.StringIO()):  # ESPnet prints about flash attention
            classes = _classes()
        try:
            self.encoder = classes[espnet.encoder](features.mels if patches else features.size, **options)
            with warnings.catch_warnings(action="ignore"):  # of its default dropout on a one-layer LSTM
                attractor = classes["attractor"](network.width, **{"unit": network.width, **espnet.attractor_conf})
        except Exception as error:  # its type checks raise their own class
            raise InputError(f"ESPnet refuses the encoder or attractor settings: {error}") from None
        for layer in self.encoder.encoders:
            layer.self_attn.register_forward_hook(_forget_weights)
        if patches:
            self.encoder.embed = _PatchInput(self.encoder.embed, features.mels)
        if network.speakers:
            self.attractors, self.output = None, nn.Linear(network.width, network.speakers)
        else:
            parts = attractor.attractor_encoder, attractor.attractor_decoder, attractor.linear_projection
            self.attractors, self.output = Attractors(*parts, attractor.dropout_layer), None
            self.attractors.detached = not attractor.attractor_grad
        self.register_buffer("mean", torch.zeros(features.mels))  # ESPnet's global normalisation
        self.register_buffer("std", torch.ones(features.mels))
        self._pads_safely = espnet.encoder == "transformer" and options.get("positionwise_layer_type") in (
            None,
            "linear",
        )

    def measure_inputs(self, chunks: Iterable[np.ndarray]) -> None:
        """Only once: later phases and adaptation keep the statistics that the weights were trained with."""
        features, espnet = self.config.features, self.config.network.espnet
        if not (espnet and espnet.global_mvn) or self.mean.any():
            return
        cmvn = CmvnStats()
        for frames in chunks:  # of each stack, the one spectrum that is never padding
            cmvn = cmvn.add(frames.reshape(len(frames), features.stack, -1)[:, features.context[0]])
        mean = cmvn.total / cmvn.spectra
        self.mean.copy_(torch.from_numpy(mean))
        self.std.copy_(torch.from_numpy(np.maximum(cmvn.squares / cmvn.spectra - mean**2, _MIN_VARIANCE) ** 0.5))

    def encode(self, frames: Tensor, lengths: Tensor | None = None) -> Tensor:
        frames = ((frames.unflatten(-1, (-1, len(self.mean))) - self.mean) / self.std).flatten(2)
        if lengths is None:
            lengths = torch.full((len(frames),), frames.shape[1], device=frames.device)
        with _ONE_AT_A_TIME:
            return self._encode(frames, lengths)

    def _encode(self, frames: Tensor, lengths: Tensor) -> Tensor:
        if self._pads_safely:
            return self.encoder(frames, lengths)[0]
        # Convolutions would carry padding into real frames, so each length goes through alone.
        result = frames.new_zeros(*frames.shape[:2], self.config.network.width)
        for length in lengths.unique().tolist():
            rows = torch.nonzero(lengths == length)[:, 0]
            twice = rows.repeat(2) if length * len(rows) == 1 else rows  # batch normalisation needs two values
            result[rows, :length] = self.encoder(frames[twice, :length], lengths[twice])[0][: len(rows)].float()
        return result
