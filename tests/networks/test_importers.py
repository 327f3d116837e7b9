"""Checkpoints in the documented layouts, against a NumPy forward pass written from the published description."""

import re

import numpy as np
import pytest
import torch
from scipy.special import expit, softmax

from eend_flex import InputError
from eend_flex.networks.loading import import_model, load_model

WIDTH = 8


def hitachi_weights(inputs=345, speakers=None):
    rng, weights = np.random.default_rng(0), {}
    linear = {
        "enc/linear_in": (WIDTH, inputs),
        **({"linear": (speakers, WIDTH)} if speakers else {"eda/counter": (1, WIDTH)}),
    }
    for i in range(2):
        linear |= {f"enc/self_att_{i}/linear{x}": (WIDTH, WIDTH) for x in "QKVO"}
        linear |= {f"enc/ff_{i}/linear1": (12, WIDTH), f"enc/ff_{i}/linear2": (WIDTH, 12)}
    for name, shape in linear.items():
        weights |= {f"{name}/W": shape, f"{name}/b": shape[0]}
    for name in ("_in", "1_0", "2_0", "1_1", "2_1", "_out"):
        weights |= {f"enc/lnorm{name}/{x}": WIDTH for x in ("gamma", "beta")}
    for name in () if speakers else ("encoder", "decoder"):
        weights |= {f"eda/{name}/0/w{n}": (WIDTH, WIDTH) for n in range(8)} | {
            f"eda/{name}/0/b{n}": WIDTH for n in range(8)
        }
    return {name: rng.normal(0, 0.5, shape).astype(np.float32) for name, shape in weights.items()}


def but_weights(weights):
    result = {}
    for name, array in weights.items():
        if "/0/" not in name:
            renamed = re.sub("/(b|beta)$", "/bias", re.sub("/(W|gamma)$", "/weight", name))
            result[renamed.replace("/", ".")] = torch.from_numpy(array)
        elif name[-1] in "04":
            gates = np.concatenate([weights[f"{name[:-1]}{int(name[-1]) + n}"] for n in range(4)])
            kind, side = {"w": "weight", "b": "bias"}[name[-2]], {"0": "ih", "4": "hh"}[name[-1]]
            result[f"eda.{name.split('/')[1]}.{kind}_{side}_l0"] = torch.from_numpy(gates)
    return result


def published_forward(w, frames, epsilon):
    def linear(name, x):
        return x @ w[f"{name}/W"].T + w[f"{name}/b"]

    def norm(name, x):
        unit = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + epsilon)
        return unit * w[f"enc/lnorm{name}/gamma"] + w[f"enc/lnorm{name}/beta"]

    def lstm(name, x, h, c):
        i, f, g, o = (
            sum(w[f"eda/{name}/0/w{k}"] @ v + w[f"eda/{name}/0/b{k}"] for k, v in ((n, x), (n + 4, h)))
            for n in range(4)
        )
        c = expit(f) * c + expit(i) * np.tanh(g)
        return expit(o) * np.tanh(c), c

    e = linear("enc/linear_in", frames)
    for i in range(2):
        u = norm(f"1_{i}", e)
        heads = zip(*(np.split(linear(f"enc/self_att_{i}/linear{x}", u), 4, axis=1) for x in "QKV"), strict=True)
        attended = np.hstack([softmax(q @ k.T / np.sqrt(WIDTH / 4), axis=1) @ v for q, k, v in heads])
        v = norm(f"2_{i}", u + linear(f"enc/self_att_{i}/linearO", attended))
        e = v + linear(f"enc/ff_{i}/linear2", linear(f"enc/ff_{i}/linear1", v).clip(min=0))
    e = norm("_out", e)
    if "linear/W" in w:
        return linear("linear", e), None
    state, attractors = (np.zeros(WIDTH),) * 2, []
    for frame in e:
        state = lstm("encoder", frame, *state)
    for _ in range(3):
        state = lstm("decoder", np.zeros(WIDTH), *state)
        attractors.append(state[0])
    return e @ np.array(attractors).T, linear("eda/counter", np.array(attractors))[:, 0]


@pytest.mark.parametrize("kind", ["average", "snapshot", "fixed", "but", "but16k"])
def test_imported_models_compute_the_published_network(tmp_path, cli, kind):
    inputs = 600 if kind == "but16k" else 345
    weights, path = hitachi_weights(inputs, 2 if kind == "fixed" else None), tmp_path / "snapshot_epoch-9"
    with path.open("wb") as file:
        if kind.startswith("but"):
            torch.save({"epoch": 9, "model_state_dict": but_weights(weights), "loss": torch.tensor(1.0)}, file)
        elif kind == "snapshot":
            np.savez(file, **{f"updater/model:main/{k}": v for k, v in weights.items()}, **{"updater/iteration": 5})
        else:
            np.savez(file, **weights)
    assert cli("import", path, "-o", tmp_path / "out")[0] == 0

    network, frames = load_model(tmp_path / "out"), np.random.default_rng(1).normal(0, 0.1, (20, inputs))
    epsilon = 1e-5 if kind.startswith("but") else 1e-6
    assert network.config.network.norm_epsilon == epsilon
    assert network.config.features.sample_rate == (16000 if kind == "but16k" else 8000)
    with torch.no_grad():
        found = network.activities(network.encode(torch.tensor(frames).float()[None]), torch.arange(20)[None], None, 3)
    for ours, theirs in zip(found, published_forward(weights, frames, epsilon), strict=True):
        assert ours is None if theirs is None else np.allclose(ours[0], theirs, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.pop("eda/decoder/0/w5"), "1 missing"),
        (lambda w: w.update({"enc/extra/W": np.zeros(2)}), "1 unexpected"),
        (lambda w: w.update({"eda/counter/W": np.zeros((2, WIDTH))}), "another shape"),
        (lambda w: w.update({"enc/linear_in/W": np.zeros((WIDTH, 99))}), "takes 99 inputs"),
        (lambda w: w.pop("enc/linear_in/W"), "not an EEND model"),
    ],
)
def test_a_mismatch_is_explained(tmp_path, change, message):
    weights = hitachi_weights()
    change(weights)
    np.savez(tmp_path / "m.npz", **weights)
    with pytest.raises(InputError, match=f"m.npz: .*{message}"):
        import_model(tmp_path / "m.npz", {})
