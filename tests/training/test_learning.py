"""Every network learns: trained by the real loop and streamed by the real engine, it beats the trivial baseline.

The voices are four buzzes of different pitch and colour. Each conversation has some of them, so no output can
belong to one voice. Held-out conversations are made of other clips.
"""

import numpy as np
import pytest
import torch
from helpers import ROOT

from eend_flex import Diarizer
from eend_flex.formats.bank import write_bank
from eend_flex.formats.yaml_files import merged, read_yaml
from eend_flex.networks.config import MODEL_FILE, ModelConfig
from eend_flex.networks.loading import build_network, save_checkpoint
from eend_flex.scoring.corpus import one_speaker, score_set
from eend_flex.simulation.config import SetConfig
from eend_flex.simulation.plan import Plan
from eend_flex.training.chunks import Chunks, Simulated
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.loop import train

RATE = 8000
VOICES = [(100, 400), (140, 1000), (190, 1900), (250, 3100)]  # pitch and formant in Hz
NARROW = {"network": {"width": 32, "blocks": 2, "heads": 2, "feed_forward": 64, "dropout": 0}}
ESPNET = {key: read_yaml(ROOT / "conf/network/espnet.yaml")[key] for key in ("features", "network")}
NETWORKS = {  # settings over the paper's, and the speakers of a conversation
    "eend_eda": ({}, (2, 3)),
    "sa_eend": ({"network": {"speakers": 2}}, (2,)),
    "espnet": (ESPNET, (2, 3)),
    "sc_eend": ({"network": {"chain": True}}, (2, 3)),
}
TRAINING = TrainConfig(
    epochs=16, average=1, batch_size=8, chunk=8, schedule="linear", rate=3e-3, warmup=20, precision="float32"
)


def buzz(pitch, formant, generator):
    times = np.arange(round(generator.uniform(0.8, 2) * RATE)) / RATE
    harmonics = np.arange(1, 3700 // pitch) * pitch * generator.uniform(0.95, 1.05)
    strengths = 1 / (1 + ((harmonics - formant) / 200) ** 2)
    samples = strengths @ np.sin(2 * np.pi * harmonics[:, None] * times)
    return (0.05 * samples / samples.std() * (1 + 0.3 * np.sin(2 * np.pi * 4 * times))).astype(np.float32)


def conversations(folder, speakers, count, seconds, seed):
    generator = np.random.default_rng(seed)
    clips = [(f"v{number}", buzz(*voice, generator)) for number, voice in enumerate(VOICES) for _ in range(6)]
    speech = write_bank(folder / "speech", clips, RATE)
    hiss = write_bank(folder / "hiss", [("hiss", generator.normal(0, 0.05, 3 * RATE).astype(np.float32))], RATE)
    talk = {"duration": seconds, "turn": 1.5, "gap": 0.4, "pause": 0.2, "overlap": 0.4}
    config = SetConfig(
        style="conversation", count=count, seed=seed, speakers=speakers, conversation=talk, reverb_probability=0,
        snr_db=[20],
    )  # fmt: skip
    return Plan("talk", config, list(speech.groups), speech, hiss, None)


class Remembered(list):
    """Chunks that are mixed once, for all epochs."""

    def draw(self, index, generator):
        return self[index]


def held_out_ders(folder, name, seed=0, trained=True):
    """Online DER, and that of giving all reference speech to one speaker."""
    settings, speakers = NETWORKS[name]
    torch.manual_seed(seed)
    network = build_network(ModelConfig(**merged(NARROW, settings)))
    if trained:
        plan = conversations(folder / "train", speakers, 240, TRAINING.chunk, 2 * seed)
        chunks = Chunks([Simulated(plan, plan.lengths(range(len(plan))))], network.config.features, TRAINING)
        examples = Remembered(chunks[index] for index in range(len(chunks)))
        train(network, examples, None, TRAINING.model_copy(update={"seed": seed}), folder, Runtime())
    else:
        save_checkpoint(folder / MODEL_FILE, network)
    diarizer = Diarizer.load(folder / MODEL_FILE, chunk=1, buffer=8, precision="float32", device="cpu")
    plan, reference, output = conversations(folder / "held_out", speakers, 10, 24, 2 * seed + 1), {}, {}
    for index in range(len(plan)):
        samples, reference[str(index)] = plan.mix(index)
        output[str(index)] = diarizer.diarize(samples, 8000, online=True)
    return tuple(score_set(reference, turns, None, 0.25).total.der for turns in (output, one_speaker(reference)))


@pytest.mark.parametrize("name", NETWORKS)
def test_it_learns(tmp_path, name):
    der, trivial = held_out_ders(tmp_path, name)
    assert der < trivial / 2


def test_random_weights_would_fail(tmp_path):
    der, trivial = held_out_ders(tmp_path, "sc_eend", trained=False)
    assert der > trivial * 0.75
