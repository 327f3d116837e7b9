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
from helpers import noise

from eend_flex import InputError
from eend_flex.formats.posteriors import read_posteriors
from eend_flex.networks.loading import load_model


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
