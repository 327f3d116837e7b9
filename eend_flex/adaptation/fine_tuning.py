"""Training a model further on annotated recordings."""

import tempfile
from pathlib import Path

from eend_flex.errors import naming
from eend_flex.formats.audio import read_as_heard
from eend_flex.formats.bank import write_bank
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.yaml_files import read_yaml
from eend_flex.networks.base import Network
from eend_flex.networks.checkpoint import load_checkpoint
from eend_flex.networks.config import MODEL_FILE
from eend_flex.progress import progress
from eend_flex.settings import validated
from eend_flex.streaming.decoding import Decoding
from eend_flex.training.chunks import Chunks, Recorded
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.loop import train


def fine_tune(network: Network, data: DataDir, epochs: int, rate: float, seed: int) -> Network:
    features = network.config.features
    stored = read_yaml(Path(__file__).with_name("settings.yaml"))
    settings = stored["voice_network" if network.config.network.voices else "other_networks"]
    stream_chunk = max(1, features.frames(Decoding.stored_in(network.config, network.source).chunk))
    settings |= {"epochs": epochs, "rate": rate, "seed": seed, "stream_chunks": [stream_chunk]}
    config = validated(TrainConfig, settings, "option")
    with tempfile.TemporaryDirectory(prefix="eend-flex-") as scratch, naming(scratch):
        sources = progress(data.audio.items(), "decoding")
        clips = ((name, read_as_heard(source, features.sample_rate)) for name, source in sources)
        bank = write_bank(Path(scratch, "bank"), clips, features.sample_rate)
        chunks = Chunks([Recorded(bank, data.turns or {}, data.uem)], features, config)
        train(network, chunks, None, config, Path(scratch), Runtime())
        network.load_state_dict(load_checkpoint(Path(scratch, MODEL_FILE)).state_dict())
    return network.eval()
