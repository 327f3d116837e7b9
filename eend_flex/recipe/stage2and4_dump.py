"""Dumping the clustering network's training data: spectra in stage 2, and the front end's output in stage 4."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from eend_flex.features.frames import frame_labels, whole_frames
from eend_flex.hardware.host import keep_freed_memory
from eend_flex.recipe.config import CLUSTERING_PHASES
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Product, Work
from eend_flex.simulation.plan import PLAN_FILE, Plan
from eend_flex.training.stored import stored_array, stored_turns, write_stored

if TYPE_CHECKING:
    from eend_flex.networks.clustering.front_end import FrontEnd

_SECONDS_A_PART = 1200
_STREAM_CHUNK = 10  # frames


@lru_cache(1)
def _front_end(experiment: Experiment, phase: str) -> "FrontEnd":
    from eend_flex.networks.clustering.network import ClusteringNetwork
    from eend_flex.training.warm_start import warm_started

    keep_freed_memory()
    network = warm_started(experiment.config.model_settings(phase), experiment.model_before(phase))
    assert isinstance(network, ClusteringNetwork)
    return network.front_end.eval()


class _StoreMaker:
    def __init__(self, experiment: Experiment, name: str, part: str) -> None:
        self._experiment, self._name, self._part = experiment, name, part
        settings = experiment.config.simulation.sets[name]
        count = settings.count if part == "train" else settings.valid_count
        size = max(1, int(_SECONDS_A_PART / settings.conversation.duration))
        self._blocks = [range(start, min(start + size, count)) for start in range(0, count, size)]
        self._source = experiment.stored(name, part)

    def _work(self, product: Product, write: Callable[[int], None]) -> Work:
        return Work(product, [product.part(n, partial(write, n)) for n in range(len(self._blocks))])

    def mixture_work(self) -> Work:
        return self._work(self._source, self._store)

    def front_end_work(self, phase: str) -> Work:
        return self._work(
            self._experiment.front_end_store(self._name, self._part, phase), partial(self._run_front_end, phase)
        )

    def _store(self, number: int) -> None:
        import torch

        from eend_flex.networks.campplus.encoder import NO_PAST, filterbanks_in, load_campplus, pieces_of
        from eend_flex.networks.campplus.graph import MOMENTS
        from eend_flex.networks.campplus.weights import find_weights
        from eend_flex.networks.clustering.front_end import mels_in
        from eend_flex.training.distillation import clean_targets, mixture_targets

        keep_freed_memory()
        plan = Plan.load(self._experiment.plan(self._name, self._part).folder / PLAN_FILE)
        features, turns = self._source.inputs["features"], []
        rows: dict[str, list[np.ndarray]] = {"frames": [], "moments": [], "teachers": [], "heard": []}

        @lru_cache(1)
        def clean(first_take: int, frames: int) -> np.ndarray:
            return clean_targets(plan.layout(first_take), plan.speech, frames, features)

        for index in self._blocks[number]:
            samples, reference = plan.mix(index)
            turns.append(reference)
            frames = whole_frames(samples, features)
            rows["frames"].append(mels_in(torch.from_numpy(frames)[None], features)[0].numpy())
            if features.filterbanks:
                bands, pieces = filterbanks_in(frames, features), pieces_of(len(frames), _STREAM_CHUNK)
                statistics = load_campplus(find_weights(), "int8").statistics(bands, NO_PAST, pieces)
                rows["moments"].append(statistics if "inner" in self._source.inputs else statistics[:, :MOMENTS])
            if "imitated" in self._source.inputs:
                rows["heard"].append(clean(index - index % plan.config.takes, len(frames)))
            elif "imitated_as_mixed" in self._source.inputs:
                labels = frame_labels(reference, 0, len(frames), features)
                rows["heard"].append(mixture_targets(samples, features.sample_rate, labels))
            if (teachers := plan.embeddings(index)) is not None:
                rows["teachers"].append(np.pad(teachers, ((0, max(plan.config.speakers) - len(teachers)), (0, 0))))
        write_stored(self._source.folder, number, turns, {k: np.array(v, np.float16) for k, v in rows.items() if v})

    def _run_front_end(self, phase: str, number: int) -> None:
        import torch

        from eend_flex.networks.campplus.encoder import speaker_encoder_of
        from eend_flex.networks.clustering.front_end import Encoded

        source, front_end, rows = self._source.folder, _front_end(self._experiment, phase), []
        encoder = speaker_encoder_of(self._experiment.config.model_settings(phase), None)
        names = ["frames", "moments"] if encoder else ["frames"]
        for arrays in zip(*(stored_array(source, number, name) for name in names), strict=True):
            mels, *statistics = (torch.from_numpy(np.array(array, np.float32))[None] for array in arrays)
            encoded = Encoded(*statistics, *map(torch.from_numpy, encoder.projection)) if encoder else None
            with torch.inference_mode():
                if phase == "counter":
                    rows.append(front_end.counter_inputs(mels, encoded, _STREAM_CHUNK)[0].half())
                elif encoded and phase == "repooling":
                    rows.append(front_end.refiner_inputs(mels, encoded, _STREAM_CHUNK)[0].half())
                else:
                    rows.append(front_end(mels, encoded, None, _STREAM_CHUNK, None)[0][0])
        folder = self._experiment.front_end_store(self._name, self._part, phase).folder
        write_stored(folder, number, stored_turns(source, number), {"frames": torch.stack(rows).numpy()})


def _makers(experiment: Experiment, *phases: str) -> list[_StoreMaker]:
    names = dict.fromkeys(
        name for key, phase in experiment.config.phases().items() if key in phases for name in phase.sets
    )
    return [_StoreMaker(experiment, name, part) for name in names for part in ("train", "valid")]


def dump_mixtures(experiment: Experiment) -> list[Work]:
    return [maker.mixture_work() for maker in _makers(experiment, *CLUSTERING_PHASES)]


def dump_refiner_inputs(experiment: Experiment) -> list[Work]:
    return [maker.front_end_work("repooling") for maker in _makers(experiment, "repooling")]


def dump_counter_inputs(experiment: Experiment) -> list[Work]:
    return [maker.front_end_work("counter") for maker in _makers(experiment, "counter")]


def dump_front_end(experiment: Experiment) -> list[Work]:
    return [maker.front_end_work("attractors") for maker in _makers(experiment, "attractors")]
