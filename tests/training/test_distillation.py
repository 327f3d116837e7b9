import numpy as np
import pytest
import soxr
import torch
from helpers import campplus_file, clustering_network

from eend_flex.features import kaldi
from eend_flex.formats.bank import write_bank
from eend_flex.formats.turns import Turn
from eend_flex.networks.campplus.encoder import teacher
from eend_flex.networks.campplus.graph import CHANNELS
from eend_flex.networks.clustering.front_end import FrontEndOutput
from eend_flex.networks.traits import EMBEDDING_SIZE
from eend_flex.simulation.layout import Layout
from eend_flex.simulation.synthetic_voices import synthesize
from eend_flex.simulation.tracks import Piece, Track
from eend_flex.training.batches import Updates
from eend_flex.training.clustering_losses import contrast_loss, frame_distillation_loss, spread_out
from eend_flex.training.config import TrainConfig
from eend_flex.training.distillation import clean_targets, mixture_targets, pooled_targets
from eend_flex.training.stored import StoredChunks, write_stored


def unit(values):
    return torch.nn.functional.normalize(values, dim=-1)


def test_a_frames_target_is_the_encoders_voice_of_the_steps_nearby():
    campplus_file()
    steps = torch.rand(60, 5, CHANNELS, generator=torch.Generator().manual_seed(0))
    spoken = np.r_[:20, 40:60]
    statistics = torch.cat([steps.mean(dim=1), steps.square().mean(dim=1).sqrt()], dim=1).numpy()

    def embedding(frames):
        heard, layer = steps[frames].flatten(0, 1), map(torch.tensor, teacher().projection)
        return unit(torch.nn.functional.linear(torch.cat([heard.mean(dim=0), heard.std(dim=0, correction=0)]), *layer))

    wide, near = embedding([*range(12, 20), *range(40, 47)]), embedding(list(range(40, 47)))
    np.testing.assert_allclose(pooled_targets(statistics[spoken], spoken)[22], unit(0.7 * wide + 0.3 * near), atol=1e-3)


def whole_embeddings(bands):
    statistics = teacher().window_statistics(np.stack(bands)[:, :190])
    return np.concatenate([teacher().embeddings(each, np.ones((1, 19))) for each in statistics])


def test_targets_follow_the_speaker_and_not_a_phrases_pitch(tmp_path):
    campplus_file()
    clips = [samples for _, samples in synthesize("train", 2, 3, 16000)]
    joined = {"a": np.concatenate(clips[:3]), "b": np.concatenate(clips[3:])}
    speech = write_bank(tmp_path / "speech", joined.items(), 16000)

    def heard(pitch):  # each speaker has two seconds, with one of silence between them
        pieces = [Piece(clip, 0, 48000 * clip, round(32000 / pitch), pitch, pitch) for clip in (0, 1)]
        tracks = [Track("", range(0), 0, 1, pieces=[piece]) for piece in pieces]
        return clean_targets(Layout(tracks, 80000, 16000), speech, 50, clustering_network().config.features)

    plain, raised = heard(1), heard(1.25)
    assert plain.any(axis=1).tolist() == [True] * 20 + [False] * 10 + [True] * 20
    pieces = (np.lib.stride_tricks.sliding_window_view(speech.read(n, 0, 32000), 400)[::160] for n in (0, 1))
    bands = [kaldi.filterbanks(some) for some in pieces]
    cosines = plain[[19, 49]] @ whole_embeddings(bands).T
    assert cosines.diagonal().min() > max(0.8, cosines[0, 1], cosines[1, 0])
    assert raised[15] @ plain[19] > 0.97


@pytest.mark.parametrize("rate", [16000, 8000])
def test_a_mixtures_target_is_the_encoders_voice_of_that_speakers_stretch(rate):
    campplus_file()
    clips = [samples for _, samples in synthesize("train", 2, 3, 16000)]
    voices = [soxr.resample(np.concatenate(some)[:32000], 16000, rate) for some in (clips[:3], clips[3:])]
    labels = np.eye(3, dtype=np.float32)[np.repeat([0, 2, 1], 20), :2]
    heard = mixture_targets(np.concatenate([voices[0], 0 * voices[0], voices[1]]), rate, labels)
    assert heard.any(axis=1).tolist() == [True] * 20 + [False] * 20 + [True] * 20
    bands = [kaldi.filterbanks_of(soxr.resample(voice, rate, 16000)) for voice in voices]
    cosines = heard[[19, 59]] @ whole_embeddings(bands).T
    assert cosines.diagonal().min() > max(0.8, cosines[0, 1], cosines[1, 0])


def test_long_mixtures_give_several_chunks_and_only_those_with_targets_are_imitated(tmp_path):
    features, rng = clustering_network().config.features, np.random.default_rng(0)
    for name, frames in (("short", 30), ("long", 100)):
        arrays = {"frames": rng.normal(size=(2, frames, features.size)), "teachers": np.ones((2, 1, EMBEDDING_SIZE))}
        arrays |= {"heard": unit(torch.randn(2, frames, EMBEDDING_SIZE)).numpy()} if name == "long" else {}
        write_stored(tmp_path / name, 0, [[Turn("a", 0, 10)]] * 2, arrays)
    config = TrainConfig(chunk=3, batch_size=8, loss={"distillation": 1, "imitation": 1})
    chunks = StoredChunks([tmp_path / "short", tmp_path / "long"], features, config, stored_frames=False)
    (batch,) = Updates(chunks, config, None)[0]
    assert len(chunks) == 2 + 2 * 3 and batch.frames.shape[:2] == (8, 20)
    assert frame_distillation_loss(batch.targets, batch.labels, batch.targets) == pytest.approx(0, abs=1e-3)
    assert frame_distillation_loss(-batch.targets, batch.labels, batch.targets) == pytest.approx(2 * 6 * 20, abs=1e-2)


def test_the_contrast_is_a_cross_entropy_over_the_frames_that_have_a_target():
    voices, heard = unit(torch.randn(2, 3, 16, 8, generator=torch.Generator().manual_seed(0)))
    heard[2] = 0
    rivals, wanted = [heard[row, frame] for row in (0, 1) for frame in (0, 8)], 0
    for voice, own in zip(voices[:2].flatten(0, 1), heard[:2].flatten(0, 1), strict=True):
        wanted += torch.nn.functional.cross_entropy(12 * torch.stack([own, *rivals]) @ voice, torch.tensor(0))
    torch.testing.assert_close(contrast_loss(voices, torch.ones(3, 16, 1), heard), wanted)
    assert contrast_loss(voices, torch.ones(3, 16, 1), 0 * heard) == 0


def test_spreading_makes_a_speaker_less_like_themselves_and_leaves_the_encoder_alone():
    generator, speakers = torch.Generator().manual_seed(0), torch.arange(200) // 100
    centres, noise = (unit(torch.randn(count, 2, EMBEDDING_SIZE, generator=generator)) for count in (2, 200))
    voices = unit(centres[speakers] + 0.5 * noise).expand(2, -1, -1, -1)
    labels = torch.nn.functional.one_hot(speakers, 3).float().expand(2, -1, -1)
    frames = FrontEndOutput(*[labels] * 5, voices.unbind(dim=2), labels)
    moved = torch.stack(spread_out(frames, labels, torch.tensor([0.0, 1.0])).embeddings, dim=2)
    torch.testing.assert_close(moved[0], voices[0])
    torch.testing.assert_close(moved[1, :, 1], voices[1, :, 1])
    # Two frames' cosine is 1 / (1 + r ** 2), where r is their distance from the centre: 0.5, and then 1.
    cosines = (moved[:, :50, 0] @ moved[:, 50:100, 0].mT).mean(dim=(1, 2))
    assert cosines.tolist() == pytest.approx([0.8, 0.5], abs=0.02)
