"""Stores for a voice model's phases: mixtures as spectra (stage 2), and as the front end's output (stage 4)."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from eend_flex.features.frames import whole_frames
from eend_flex.features.labels import frame_labels
from eend_flex.recipe.machinery.config import VOICE_PHASES
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Product, Work
from eend_flex.simulation.plan import PLAN_FILE, Plan

if TYPE_CHECKING:
    from eend_flex.networks.voices import VoiceFrontEnd

_SECONDS_A_PART = 1200
_STREAM_CHUNK = 10  # frames


@lru_cache(1)
def _front_end(experiment: Experiment, phase: str) -> "VoiceFrontEnd":
    from eend_flex.hardware.host import keep_freed_memory
    from eend_flex.networks.inheritance import started_network
    from eend_flex.networks.voice_eend import VoiceEend

    keep_freed_memory()
    network = started_network(experiment.config.model_settings(phase), experiment.model_before(phase))
    assert isinstance(network, VoiceEend)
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

    def storing(self) -> Work:
        return self._work(self._source, self._store)

    def describing(self, phase: str) -> Work:
        return self._work(self._experiment.described(self._name, self._part, phase), partial(self._describe, phase))

    def _store(self, number: int) -> None:
        import torch

        from eend_flex.hardware.host import keep_freed_memory
        from eend_flex.networks import campplus
        from eend_flex.networks.moments import channel_moments
        from eend_flex.networks.voices import parted
        from eend_flex.training.imitation import heard_voices, mixed_voices
        from eend_flex.training.stored import write_stored

        keep_freed_memory()
        plan = Plan.load(self._experiment.plan(self._name, self._part).folder / PLAN_FILE)
        features, turns = self._source.inputs["features"], []
        rows: dict[str, list[np.ndarray]] = {"frames": [], "moments": [], "teachers": [], "heard": []}

        @lru_cache(1)
        def heard(first_take: int, frames: int) -> np.ndarray:
            return heard_voices(plan.layout(first_take), plan.speech, frames, features)

        for index in self._blocks[number]:
            samples, reference = plan.mix(index)
            turns.append(reference)
            mels, bands = parted(torch.from_numpy(whole_frames(samples, features))[None], features)
            rows["frames"].append(mels[0].numpy())
            if features.filterbanks:
                rows["moments"].append(
                    channel_moments(campplus.for_training(), bands, _STREAM_CHUNK, None)[0][0].numpy()
                )
            if "imitated" in self._source.inputs:
                rows["heard"].append(heard(index - index % plan.config.takes, mels.shape[1]))
            elif "imitated_as_mixed" in self._source.inputs:
                labels = frame_labels(reference, 0, mels.shape[1], features)
                rows["heard"].append(mixed_voices(samples, features.sample_rate, labels))
            if (teachers := plan.embeddings(index)) is not None:
                rows["teachers"].append(np.pad(teachers, ((0, max(plan.config.speakers) - len(teachers)), (0, 0))))
        write_stored(self._source.folder, number, turns, {k: np.array(v, np.float16) for k, v in rows.items() if v})

    def _describe(self, phase: str, number: int) -> None:
        import torch

        from eend_flex.training.stored import stored_array, stored_turns, write_stored

        source, front_end, rows = self._source.folder, _front_end(self._experiment, phase), []
        names = ["frames", "moments"] if self._experiment.config.features.filterbanks else ["frames"]
        for arrays in zip(*(stored_array(source, number, name) for name in names), strict=True):
            mels, *moments = (torch.from_numpy(np.array(array, np.float32))[None] for array in arrays)
            with torch.inference_mode():
                if phase == "repooling":
                    rows.append(front_end.compared(mels, moments[0], _STREAM_CHUNK)[0].half())
                else:
                    rows.append(front_end.describe(mels, next(iter(moments), None), None, _STREAM_CHUNK, None)[0][0])
        folder = self._experiment.described(self._name, self._part, phase).folder
        write_stored(folder, number, stored_turns(source, number), {"frames": torch.stack(rows).numpy()})


def _makers(experiment: Experiment, *phases: str) -> list[_StoreMaker]:
    names = dict.fromkeys(
        name for key, phase in experiment.config.phases().items() if key in phases for name in phase.sets
    )
    return [_StoreMaker(experiment, name, part) for name in names for part in ("train", "valid")]


def store(experiment: Experiment) -> list[Work]:
    return [maker.storing() for maker in _makers(experiment, *VOICE_PHASES)]


def compare(experiment: Experiment) -> list[Work]:
    return [maker.describing("repooling") for maker in _makers(experiment, "repooling")]


def describe(experiment: Experiment) -> list[Work]:
    return [maker.describing("attractors") for maker in _makers(experiment, "attractors")]
