"""Experiments assembled from ESPnet's own modules, whose output ours must equal."""

import numpy as np
import pytest
import soundfile
import torch
import yaml
from espnet2.asr.encoder.conformer_encoder import ConformerEncoder
from espnet2.asr.encoder.transformer_encoder import TransformerEncoder
from espnet2.diar.attractor.rnn_attractor import RnnAttractor
from espnet2.diar.decoder.linear_decoder import LinearDecoder
from espnet2.diar.espnet_model import ESPnetDiarizationModel
from espnet2.layers.global_mvn import GlobalMVN
from espnet2.layers.log_mel import LogMel
from espnet2.layers.stft import Stft
from espnet2.layers.utterance_mvn import UtteranceMVN
from helpers import noise, tiny_network

from eend_flex import InputError
from eend_flex.backends.torch_backend import TorchBackend
from eend_flex.formats.bank import write_bank
from eend_flex.formats.posteriors import read_posteriors
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.importers.espnet import live_buffer
from eend_flex.networks.loading import build_network, import_model, load_model
from eend_flex.networks.traits import traits_of
from eend_flex.training.chunks import Chunks, Recorded
from eend_flex.training.config import Runtime, TrainConfig
from eend_flex.training.loop import train


def make_experiment(folder, encoder, normalize, attractor, input_layer, window):
    """Saves an experiment, and returns a function from samples to ESPnet's posteriors."""
    torch.manual_seed(0)
    np.savez(folder / "stats.npz", count=1, sum=np.linspace(-9, -5, 80), sum_square=np.linspace(90, 40, 80))
    sizes = {"output_size": 16, "attention_heads": 2, "linear_units": 24, "num_blocks": 2, "input_layer": input_layer}
    frontend = torch.nn.ModuleDict({"stft": Stft(512, window, 128), "logmel": LogMel(8000, 512, 80)})
    model = ESPnetDiarizationModel(
        None,
        None,
        GlobalMVN(folder / "stats.npz") if normalize == "global_mvn" else UtteranceMVN(),
        torch.nn.Identity(),
        {"transformer": TransformerEncoder, "conformer": ConformerEncoder}[encoder](80, **sizes),
        LinearDecoder(16, 2),
        RnnAttractor(16, unit=16, dropout=0) if attractor else None,
    ).eval()
    torch.save(model.state_dict() | frontend.state_dict(prefix="frontend."), folder / "valid.acc.ave.pth")
    config = {"encoder": encoder, "encoder_conf": sizes, "normalize": normalize, "num_spk": 2, "max_epoch": 9}
    config |= {"frontend_conf": {"fs": "8k", "hop_length": 128, "win_length": window}}
    config |= {"attractor": "rnn", "attractor_conf": {"unit": 16, "dropout": 0}} if attractor else {}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))

    @torch.no_grad()
    def posteriors(samples):
        spectrum, lengths = frontend["stft"](torch.from_numpy(samples)[None], torch.tensor([len(samples)]))
        embeddings, lengths = model.encode(*frontend["logmel"](spectrum.square().sum(-1), lengths), None, None)
        if not attractor:
            return model.decoder(embeddings, lengths)[0].sigmoid()
        return (embeddings @ model.attractor(embeddings, lengths, torch.zeros(1, 2, 16))[0].mT)[0].sigmoid()

    return posteriors


@pytest.mark.parametrize(
    "kind",
    [
        ("transformer", "global_mvn", True, "linear", None),
        ("transformer", "utterance_mvn", False, "linear", 200),
        ("conformer", "utterance_mvn", True, "linear", None),
        ("transformer", "global_mvn", True, "conv2d", None),
    ],
)
def test_offline_equals_espnet_and_online_runs(tmp_path, cli, kind):
    samples = noise(3.2)
    expected = make_experiment(tmp_path, *kind)(samples)
    soundfile.write(tmp_path / "a.wav", samples, 8000, "FLOAT")
    assert cli("import", tmp_path, "-o", tmp_path / "imported")[0] == 0
    command = ["diarize", tmp_path / "a.wav", "--num-speakers", 2, "--posteriors", tmp_path]
    for model in (tmp_path, tmp_path / "imported"):
        assert cli(*command, "--model", model, "--offline")[0] == 0
        found = read_posteriors(tmp_path / "a.h5")
        np.testing.assert_allclose(found.values, expected, atol=1e-4)
    assert found.frame_seconds == (0.016 if kind[3] == "linear" else 0.064)
    assert cli(*command, "--model", tmp_path, "--buffer", 1)[0] == 0
    assert read_posteriors(tmp_path / "a.h5").values.shape == found.values.shape


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("num_blocks: 2", "num_blocks: 3", "missing"),
        ("fs: 8k", "fs: 16k", "mel filters"),
        ("fs: 8k", "htk: true", "htk"),
    ],
)
def test_a_config_that_does_not_fit_is_explained(tmp_path, old, new, message):
    make_experiment(tmp_path, "transformer", "global_mvn", True, "linear", None)
    (tmp_path / "config.yaml").write_text((tmp_path / "config.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path)


@pytest.mark.parametrize(("input_layer", "frames"), [("linear", 6250), ("conv2d", 1562)])
def test_the_default_buffer_is_short_enough_to_keep_up(tmp_path, input_layer, frames):
    make_experiment(tmp_path, "transformer", "global_mvn", True, input_layer, None)
    config = load_model(tmp_path).config
    assert config.features.frames(100) == frames and config.decoding["buffer"] == live_buffer(config)
    assert (config.decoding["buffer"] < 100) == (input_layer == "linear")  # the model is tiny
    assert import_model(tmp_path, {"decoding": {"buffer": 7}}).config.decoding["buffer"] == 7


def recipe_sized(blocks, encoder="transformer"):
    features = {"window": 512, "fft": 512, "hop": 128, "mels": 80, "context": (0, 0), "subsampling": 1}
    return ModelConfig(
        features=features, network={"blocks": blocks, "feed_forward": 512, "espnet": {"encoder": encoder}}
    )


def test_the_costs_are_those_that_were_measured():
    """On one core, a 1 s chunk took 0.28 s and 0.19 s with these buffers. The bytes are peaks of resident memory."""
    assert [live_buffer(recipe_sized(blocks)) for blocks in (2, 4)] == [20, 10]
    for encoder, frames, peak in (
        ("transformer", 2000, 455e6),
        ("transformer", 4000, 1561e6),
        ("conformer", 2000, 722e6),
    ):
        assert 1 < traits_of(recipe_sized(4, encoder)).bytes_for(frames) / peak < 1.4


def test_a_buffer_beyond_the_memory_is_refused_and_no_scores_are_kept(monkeypatch):
    monkeypatch.setattr("eend_flex.hardware.host.memory_bytes", lambda: 6e9)
    backend = TorchBackend(build_network(recipe_sized(2)))
    with pytest.raises(InputError, match=r"101 s at once needs about 5\.3 GB"):
        backend.check_fits(101, "buffer and chunk", "")
    backend.network.encode(torch.zeros(1, 5, 80))
    assert [layer.self_attn.attn for layer in backend.network.encoder.encoders] == [None, None]


def test_training_normalises_as_global_mvn_does(tmp_path):
    def trained(network, name, level):
        clips = [(f"r{seed}", noise(2, seed) * level) for seed in range(3)]
        bank, config = write_bank(tmp_path / f"bank_{name}", clips, 8000), TrainConfig(epochs=1, chunk=2)
        chunks = Chunks(
            [Recorded(bank, {key: [("A", 0, 1)] for key, _ in clips}, None)], network.config.features, config
        )
        train(network, chunks, None, config, tmp_path / name, Runtime())
        return load_model(tmp_path / name), np.concatenate([chunks[index].frames for index in range(3)])

    features = {"normalization": "none", "context": (1, 1), "subsampling": 2}
    network, frames = trained(tiny_network({"features": features}, espnet={"global_mvn": True}), "first", 1)
    middle = frames[:, 23:46].astype(np.float64)
    np.savez(tmp_path / "stats.npz", count=len(middle), sum=middle.sum(0), sum_square=np.square(middle).sum(0))
    expected = GlobalMVN(tmp_path / "stats.npz")(torch.from_numpy(middle)[None])[0][0]
    for model in (load_model(tmp_path / "first"), trained(network, "louder", 4)[0]):  # a later phase keeps them
        seen = []
        model.encoder.register_forward_pre_hook(lambda _, inputs, seen=seen: seen.append(inputs[0]))
        model.encode(torch.from_numpy(frames)[None])
        np.testing.assert_allclose(seen[0][0, :, 23:46], expected, atol=1e-4)
