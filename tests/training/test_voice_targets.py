import numpy as np
import pytest
import torch
from helpers import campplus_file, voice_network

from eend_flex.formats.turns import Turn
from eend_flex.networks import campplus
from eend_flex.networks.voices import Described
from eend_flex.training.batches import Updates
from eend_flex.training.config import TrainConfig
from eend_flex.training.imitation import heard_voices
from eend_flex.training.spread import spread_out
from eend_flex.training.stored import StoredChunks, write_stored
from eend_flex.training.voice_losses import imitation_loss


def unit(values):
    return torch.nn.functional.normalize(values, dim=-1)


def test_a_frames_target_is_the_encoders_voice_of_the_same_speakers_steps():
    campplus_file()
    steps = torch.rand(60, 5, campplus.CHANNELS, generator=torch.Generator().manual_seed(0))
    labels = np.zeros((60, 2), np.float32)
    labels[:20, 0] = labels[25:40, 1] = labels[38:, 0] = 1
    found = heard_voices(torch.cat([steps.mean(dim=1), steps.square().mean(dim=1).sqrt()], dim=1).numpy(), labels)

    def voice(frames):
        heard = steps[frames].flatten(0, 1)
        return unit(campplus.for_training().embedding(heard.mean(dim=0), heard.std(dim=0, correction=0)))

    wide, near = voice([*range(12, 20), *range(40, 47)]), voice(list(range(40, 47)))
    np.testing.assert_allclose(found[42], unit(0.7 * wide + 0.3 * near), atol=1e-3)
    assert not found[20:25].any()


def test_long_mixtures_give_several_chunks_and_only_they_are_imitated(tmp_path):
    campplus_file()
    features, rng = voice_network().config.features, np.random.default_rng(0)
    for name, frames in (("short", 30), ("long", 100)):
        arrays = {"frames": rng.normal(size=(2, frames, features.size)), "teachers": np.ones((2, 1, campplus.SIZE))}
        arrays |= {"moments": rng.uniform(1, 2, (2, frames, 2 * campplus.CHANNELS))} if name == "long" else {}
        write_stored(tmp_path / name, 0, [[Turn("a", 0, 10)]] * 2, arrays)
    config = TrainConfig(chunk=3, batch_size=8, loss={"distillation": 1, "imitation": 1})
    chunks = StoredChunks([tmp_path / "short", tmp_path / "long"], features, config, described=False)
    (batch,) = Updates(chunks, config, None)[0]
    assert len(chunks) == 2 + 2 * 3 and batch.frames.shape[:2] == (8, 20)
    assert imitation_loss(batch.heard, batch.labels, batch.heard) == pytest.approx(0, abs=1e-3)
    assert imitation_loss(-batch.heard, batch.labels, batch.heard) == pytest.approx(2 * 6 * 20, abs=1e-2)


def test_spreading_makes_a_speaker_less_like_themselves_and_leaves_the_encoder_alone():
    generator, speakers = torch.Generator().manual_seed(0), torch.arange(200) // 100
    centres, noise = (unit(torch.randn(count, 2, campplus.SIZE, generator=generator)) for count in (2, 200))
    voices = unit(centres[speakers] + 0.5 * noise).expand(2, -1, -1, -1)
    labels = torch.nn.functional.one_hot(speakers, 3).float().expand(2, -1, -1)
    moved = spread_out(Described(*[labels] * 4, voices, labels), labels, torch.tensor([0.0, 1.0])).voices
    torch.testing.assert_close(moved[0], voices[0])
    torch.testing.assert_close(moved[1, :, 1], voices[1, :, 1])
    # Two frames' cosine is 1 / (1 + r ** 2), where r is their distance from the centre: 0.5, and then 1.
    likeness = (moved[:, :50, 0] @ moved[:, 50:100, 0].mT).mean(dim=(1, 2))
    assert likeness.tolist() == pytest.approx([0.8, 0.5], abs=0.02)
