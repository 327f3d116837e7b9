"""Writing a model's graphs, its description and the example into a folder, and checking them there."""

import logging
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from eend_flex.backends.loading import backend_for, read_model
from eend_flex.backends.onnx_backend import graph_weights, shipped_like, with_idle_counter
from eend_flex.deploy.example import Model
from eend_flex.deploy.spectra import spectra_graph, with_campplus
from eend_flex.errors import InputError
from eend_flex.features.frames import CmvnStats, whole_frames
from eend_flex.features.logmel import POWER_FLOOR, lead_samples, log_mel, to_log
from eend_flex.formats.files import write_json
from eend_flex.formats.versions import header
from eend_flex.networks.campplus.encoder import PIECE, speaker_encoder_of
from eend_flex.networks.checkpoint import Arrays, graph_path
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.traits import traits_of
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import SILENCE
from eend_flex.streaming.decoding import Decoding

log = logging.getLogger(__name__)

_TOLERANCE = 0.01
_SIZES = (10, 1, 7, 10, 2, 70, *[10] * 13)  # of the chunks of the check, in frames
_SHORT_SIZES = (*_SIZES[:5], *[10] * 20)  # as many frames, in chunks that CAM++ takes


def export(path: Path, encoder_path: Path | None, folder: Path) -> None:
    """Fill the empty ``folder`` from the model at ``path``."""
    config, weights = read_model(path)
    decoding, encoder = Decoding.stored_in(config, path), speaker_encoder_of(config, encoder_path, "float32")
    if refusal := _refusal(config, decoding):
        raise InputError(f"{path}: {refusal}")
    backend, graphs = backend_for(config, weights, path, encoder_path, "float32", "cpu"), _graphs(config, weights, path)
    named = graph_weights(with_idle_counter(config, weights), encoder)
    for tensor in (tensor for one in graphs.values() for tensor in one.graph.initializer if tensor.external_data):
        tensor.CopyFrom(onnx.numpy_helper.from_array(named[tensor.name], tensor.name))
    if encoder:
        graphs["front"] = with_campplus(graphs["front"], encoder.weights, config.features)
    graphs = {"spectra": spectra_graph(config.features)} | graphs
    for name, graph in graphs.items():
        onnx.save(graph, folder / f"{name}.onnx")
    write_json(folder / "model.json", _description(config, decoding, graphs))
    shutil.copyfile(Path(__file__).with_name("example.py"), folder / "example.py")
    check_export(backend, folder, path)


def _refusal(config: ModelConfig, decoding: Decoding) -> str | None:
    if config.network.espnet or config.network.chain:
        return "ESPnet's encoders and SC-EEND cannot be exported"
    if config.network.voices and not config.network.groups:
        return "is only a front end; train its attractors too (stage 4)"
    if config.features.filterbanks and config.features.frames(decoding.chunk) > PIECE:
        return f"with CAM++, a chunk can have at most {PIECE} frames"
    is_limited = decoding.least_speakers or decoding.exclusive or decoding.max_speakers < Decoding().max_speakers
    if decoding.lookahead or is_limited:
        return "has a stored lookahead or limit on the speakers, and the example takes neither"
    return None


def _graphs(config: ModelConfig, weights: Arrays, path: Path) -> dict[str, onnx.ModelProto]:
    if model := shipped_like(config):
        return {name: onnx.load(graph_path(model, name), load_external_data=False) for name in ("front", "speakers")}
    from eend_flex.deploy.graphs import trace_graphs
    from eend_flex.hardware.torch_state import isolated
    from eend_flex.networks.loading import with_weights

    log.info("tracing the network")
    with isolated():
        return trace_graphs(with_weights(config, weights, path))


def _zeros_for(value: onnx.ValueInfoProto) -> np.ndarray:
    """In an input's type and shape. An axis of any size has none."""
    tensor = value.type.tensor_type
    return np.zeros(
        [axis.dim_value for axis in tensor.shape.dim], onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type)
    )


def _description(config: ModelConfig, decoding: Decoding, graphs: dict[str, onnx.ModelProto]) -> dict[str, Any]:
    features, traits = config.features, traits_of(config)
    inputs = {name: {value.name: _zeros_for(value) for value in one.graph.input} for name, one in graphs.items()}
    state = {name: value for name, value in inputs.get("front", {}).items() if name != "frames"}
    floor, silence = to_log(np.array([POWER_FLOOR, SILENCE]), features).tolist()
    derived = {"columns": features.columns, "lead": lead_samples(features), "floor": floor, "silence": silence}
    return header("onnx-export") | {
        "features": features.model_dump(exclude={"fft", "mels", "log", "filterbanks"}) | derived,
        "network": {
            "stored": inputs["speakers"]["frames"].shape[1],
            "attractors": min(decoding.max_speakers, traits.most_attractors or decoding.max_speakers),
            "shuffle": traits.shuffles,
        },
        "state": [{"name": name, "shape": [*value.shape], "type": value.dtype.name} for name, value in state.items()],
        "decoding": decoding.model_dump(include={"strategy", "seed", "threshold", "overlap_threshold", "median"})
        | {name: features.whole_frames(getattr(decoding, name), name) for name in ("chunk", "buffer")}
        | {"existence_threshold": decoding.existence_threshold, "known_threshold": decoding.keep_threshold},
        "graphs": [*graphs],
    }


def _sounds(count: int, rate: int) -> np.ndarray:
    """Noise whose level and colour keep changing."""
    rng = np.random.default_rng(0)
    pieces = [np.convolve(rng.normal(size=rate // 3), rng.normal(size=6), "same") for _ in range(3 * count // rate + 2)]
    return np.concatenate([piece * 10 ** rng.uniform(-3, -1.5) for piece in pieces])[:count].astype(np.float32)


def check_export(backend: Backend, folder: Path, source: object) -> None:
    """Hold the folder's graphs to the back end. Tracing can fix a size or a branch without saying so."""

    def compare(graph: str, found: np.ndarray, expected: np.ndarray) -> None:
        if found.shape != expected.shape or not np.allclose(found, expected, _TOLERANCE, _TOLERANCE):
            raise InputError(f"{source}: this version of torch exports a {graph}.onnx that gives other values")

    model, features = Model(folder), backend.features
    samples = _sounds(sum(_SIZES) * features.frame_samples, features.sample_rate)
    padded = np.pad(samples, (lead_samples(features), 0), features.padding)
    windows = np.lib.stride_tricks.sliding_window_view(padded, features.window)[:: features.hop].copy()
    compare("spectra", model.run("spectra", windows=windows)[0], log_mel(samples, features)[: len(windows)])

    frames = whole_frames(samples, features)
    if state := {entry["name"]: np.zeros(entry["shape"], entry["type"]) for entry in model.state}:
        remembered, parts, sizes = list[object](), [], _SHORT_SIZES if features.filterbanks else _SIZES
        for chunk in np.split(frames[: sum(sizes)], np.cumsum(sizes)[:-1]):
            expected, remembered = backend.front(chunk, remembered)
            found, *following = model.run("front", frames=chunk, **state)
            compare("front", found, expected)
            state = dict(zip(state, following, strict=True))
            parts.append(expected)
        frames = np.concatenate(parts)

    count, unit = model.network["attractors"], CmvnStats(1, np.zeros(features.columns), np.ones(features.columns))
    decoding = Decoding(existence_threshold=1e-3, max_speakers=count)
    for some in (frames[:40], frames):
        order = np.arange(len(some))
        if model.network["shuffle"]:
            np.random.default_rng([0, 0, 0]).shuffle(order)
        found, speakers = model.run("speakers", frames=some, order=order, thresholds=np.full(count, 1e-3, np.float32))
        compare("speakers", found[:, :speakers], backend.posteriors(some, unit, decoding, 0, 0))
