"""What adaptation can give, and how each does on recordings that it was not made from."""

import copy
import itertools
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from eend_flex.backends.loading import prepare
from eend_flex.errors import naming
from eend_flex.formats.audio.reader import open_audio, read_as_heard
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.bank import write_bank
from eend_flex.formats.datadir import DataDir
from eend_flex.formats.posteriors import Posteriors
from eend_flex.formats.yaml_files import read_yaml
from eend_flex.inference.recordings import diarize_sound
from eend_flex.networks.base import Network
from eend_flex.networks.config import MODEL_FILE
from eend_flex.networks.loading import load_checkpoint
from eend_flex.networks.traits import traits_of
from eend_flex.progress import progress
from eend_flex.scoring.bootstrap import der_interval
from eend_flex.scoring.corpus import score_set
from eend_flex.scoring.metrics import Score, pooled
from eend_flex.settings import plain, validated
from eend_flex.streaming.decisions import to_turns
from eend_flex.streaming.decoding import Decoding
from eend_flex.training.chunks import Chunks, Recorded
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.loop import train

START, THRESHOLDS, FINE_TUNING = CANDIDATES = ("start", "thresholds", "fine-tuning")
_GRID = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7)

Heard = Mapping[str, Posteriors]


def fine_tune(network: Network, data: DataDir, epochs: int, rate: float, seed: int) -> Network:
    features = network.config.features
    stored = read_yaml(Path(__file__).with_name("settings.yaml"))
    settings = stored[traits_of(network.config).family]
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


class Schedule(NamedTuple):
    epochs: int
    rate: float
    seed: int


def _posteriors(network: Network, data: DataDir) -> Heard:
    """As `diarize` gives them by default, but of the mix, which is what is trained on."""
    model, heard = prepare(network, {}), {}
    for name, source in progress(data.audio.items(), "measuring"):
        with open_audio(source) as audio:
            heard[name] = diarize_sound(*model, "refine", Sound.of(audio, source), mix=True).posteriors
    return heard


class Adapter:
    """Never changes ``network``."""

    def __init__(self, network: Network, data: DataDir, schedule: Schedule, collar: float) -> None:
        self._network, self._data, self._schedule, self._collar = network, data, schedule, collar
        self._decoding = Decoding.stored_in(network.config, network.source)
        self._heard = _posteriors(network, data)

    def _scores(self, heard: Heard, decoding: Decoding, data: DataDir) -> list[Score]:
        """One for each recording of ``data``, in its order."""
        output = {name: to_turns(heard[name], decoding) for name in data.audio}
        files = score_set(data.turns or {}, output, data.uem, self._collar).files
        return [files.get(name, Score()) for name in data.audio]

    def _tuned(self, data: DataDir) -> Decoding:
        """A tie goes to the model's own thresholds."""
        pairs = itertools.combinations_with_replacement(_GRID, 2)
        others = (self._decoding.model_copy(update={"threshold": a, "overlap_threshold": b}) for a, b in pairs)
        return min([self._decoding, *others], key=lambda one: pooled(self._scores(self._heard, one, data)).error)

    def _fine_tuned(self, data: DataDir) -> Network:
        return fine_tune(copy.deepcopy(self._network), data, *self._schedule)

    def held_out_scores(self, candidate: str, folds: list[tuple[DataDir, DataDir]]) -> list[Score]:
        scores = []
        for training, held_out in folds:
            heard = _posteriors(self._fine_tuned(training), held_out) if candidate == FINE_TUNING else self._heard
            scores += self._scores(
                heard, self._tuned(training) if candidate == THRESHOLDS else self._decoding, held_out
            )
        return scores

    def model(self, candidate: str) -> Network:
        """Made from all the data."""
        if candidate == FINE_TUNING:
            return self._fine_tuned(self._data)
        network = copy.deepcopy(self._network)
        if candidate == THRESHOLDS:
            network.config = network.config.model_copy(update={"decoding": plain(self._tuned(self._data))})
        return network


def best_candidate(scores: Mapping[str, list[Score]]) -> str:
    """The one of least error among those whose gain over the start has an interval without zero."""
    shown = [name for name in scores if name == START or der_interval(scores[name], scores[START]).high < 0]
    return min(shown, key=lambda name: pooled(scores[name]).error)
