"""What inference must know of each family of networks, above all what its stored frames hold. It needs no torch."""

import numpy as np

from eend_flex.networks.config import ModelConfig

EMBEDDING_SIZE = 192
POSITION = 3  # the column of a frame's number
POSITIONS = 2**22  # frame numbers wrap here, where float32 is still exact
LTAS_BANDS = 64  # the last columns. Before them come the level, the peak level and the brightness, in bels.
NARROWBAND = -3.2  # the brightness of telephone audio lies below this

_PEAK, _BRIGHTNESS = -LTAS_BANDS - 2, -LTAS_BANDS - 1
_SURELY_SPEECH, _SURELY_SILENCE = 3, -3  # logits of the VAD, which is the first column
_EMBEDDING_BYTES = 60_000  # for each frame and kind of embedding
_SCORE_BYTES = {"transformer": 32, "conformer": 52}  # ESPnet's copies of an attention score, and the gaps between them


def patch_bands(config: ModelConfig) -> int:
    """The bands that ESPnet's conv2d input layer makes of a frame; 0 with a linear one."""
    assert config.network.espnet is not None
    return config.features.mels // 4 * (config.network.espnet.encoder_conf.get("input_layer") == "conv2d")


class Traits:
    """Of the paper's network, and of any other whose buffer stores plain spectra."""

    family = "eend"
    has_embeddings = False  # the stored frames tell speakers apart
    verifies_speakers = False  # and so well that their similarity may overrule the network
    attends_to_enrolment = True  # enrolled speakers' frames go into the network beside the buffer's
    shares_speech = False  # all speech goes to the attractors that are kept, however few they are
    upsamples_promptly = False  # telephone audio comes a little late, in place of waiting in the resampler

    def __init__(self, config: ModelConfig) -> None:
        self._config = config
        self.shuffles = config.network.shuffle
        self.fixed_speakers = config.network.speakers
        self.most_attractors = config.network.speakers

    def embeddings(self, frames: np.ndarray) -> np.ndarray:
        """Speaker embeddings (frames, size) of length 1. They have no columns unless ``has_embeddings``."""
        return frames[:, :0]

    def speech_levels(self, frames: np.ndarray) -> np.ndarray:
        """The recent peak level of each frame that a VAD is sure is speech, in bels. The others get -inf."""
        return np.full(len(frames), -np.inf, np.float32)

    def is_silent(self, frames: np.ndarray) -> np.ndarray:
        """True on the frames that a VAD is sure are no speech."""
        return np.zeros(len(frames), bool)

    def is_wideband(self, frames: np.ndarray) -> bool:
        """Whether these frames are known to hold speech that reaches beyond the telephone band."""
        return False

    def renumber(self, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The frames as if they lay at these places in the recording."""
        return frames

    def bytes_for(self, frames: int) -> int:
        """An estimate of the memory that a pass over so many frames takes."""
        features, network = self._config.features, self._config.network
        each = 16 * (features.size + network.feed_forward + 4 * network.width)
        if network.conv:
            each += 12 * features.subsampling * (network.conv.channels + network.conv.pooled)
        if network.voices:
            each += _EMBEDDING_BYTES * (1 + network.voices.campplus)
        if network.espnet:
            each += _SCORE_BYTES[network.espnet.encoder] * network.heads * frames
            each += 96 * network.width * patch_bands(self._config)
        return frames * each


class ConvTraits(Traits):
    """Of `telephone`, whose buffer stores the output of a convolutional front end."""

    has_embeddings = True

    def embeddings(self, frames: np.ndarray) -> np.ndarray:
        return frames / np.maximum(np.linalg.norm(frames, axis=1, keepdims=True), 1e-9)


class ClusteringTraits(Traits):
    """Of `small` and `large`. `FrontEndOutput` names the columns of their stored frames."""

    family = "clustering"
    has_embeddings = verifies_speakers = shares_speech = upsamples_promptly = True

    def __init__(self, config: ModelConfig) -> None:
        super().__init__(config)
        network = config.network
        assert network.voices
        self.shuffles, self.most_attractors = False, network.groups
        self.attends_to_enrolment = network.voices.campplus
        self.first_embedding = POSITION + 1 + network.width * (1 + network.voices.telephone)
        self._best_embedding = self.first_embedding + EMBEDDING_SIZE * network.voices.campplus

    def embeddings(self, frames: np.ndarray) -> np.ndarray:
        return frames[:, self._best_embedding : self._best_embedding + EMBEDDING_SIZE]

    def speech_levels(self, frames: np.ndarray) -> np.ndarray:
        return np.where(frames[:, 0] > _SURELY_SPEECH, frames[:, _PEAK], -np.inf)

    def is_silent(self, frames: np.ndarray) -> np.ndarray:
        return frames[:, 0] < _SURELY_SILENCE

    def is_wideband(self, frames: np.ndarray) -> bool:
        speech = np.isfinite(self.speech_levels(frames))
        return bool(speech.any() and np.median(frames[speech, _BRIGHTNESS]) > NARROWBAND)

    def renumber(self, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        frames = frames.copy()
        frames[:, POSITION] = numbers
        return frames


def traits_of(config: ModelConfig) -> Traits:
    return (ClusteringTraits if config.network.voices else ConvTraits if config.network.conv else Traits)(config)
