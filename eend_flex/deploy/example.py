"""Streams a WAV file through an exported model, with only NumPy and ONNX Runtime, and prints RTTM.

Usage: python example.py FOLDER AUDIO.wav    (mono, 16-bit, at the sample rate in FOLDER/model.json)
"""

import json
import os
import sys
import wave
from collections.abc import Iterator
from pathlib import Path

import numpy as np

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or its official builds report their use to Microsoft

import onnxruntime


class Model:
    def __init__(self, folder: Path) -> None:
        description = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        self.features, self.decoding = description["features"], description["decoding"]
        self.state, self.network = description["state"], description["network"]
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._graphs = {
            name: onnxruntime.InferenceSession(folder / f"{name}.onnx", options) for name in description["graphs"]
        }

    def run(self, graph: str, **inputs: np.ndarray) -> list[np.ndarray]:
        return self._graphs[graph].run(None, inputs)


def spectra(model: Model, audio: wave.Wave_read) -> Iterator[np.ndarray]:
    """One spectrum at a time. Number t is centred on sample t * hop, so both ends are padded."""
    window, hop, padding = (model.features[key] for key in ("window", "hop", "padding"))
    held, left = np.zeros(0, np.float32), -(-(audio.getnframes() + model.features["keep_last_frame"]) // hop)
    while left and audio.getnframes():
        block = np.frombuffer(audio.readframes(50 * window), "<i2") / np.float32(32768)
        edges = (model.features["lead"] * (not len(held)), 2 * window * (len(block) < 50 * window))
        held = np.pad(np.concatenate([held, block]), edges, padding)
        windows = np.lib.stride_tricks.sliding_window_view(held, window)[::hop][:left]
        if not edges[1]:
            windows = windows[: -(window // hop)]  # the reflection at the end may need these samples
        yield from model.run("spectra", windows=windows.copy())[0]
        held, left = held[len(windows) * hop :], left - len(windows)


def chunks(model: Model, rows: Iterator[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Frames of stacked spectra, NaN beyond the ends; and the count, sum and sum of squares of the spectra so far."""
    (before, after), step, size = model.features["context"], model.features["subsampling"], model.decoding["chunk"]
    outside = np.full(model.features["columns"], np.nan, np.float32)
    held, sums = [outside] * before, np.zeros((3, len(outside)))

    def fill(count: int) -> None:
        nonlocal sums
        while len(held) < count and (row := next(rows, None)) is not None:
            held.append(row)
            sums = sums + row.astype(np.float64) ** np.arange(3)[:, None]

    while True:
        fill(before + (size - 1) * step + after + 1)
        count = min(size, -(-(len(held) - before - after * model.features["drop_incomplete"]) // step))
        if count <= 0:
            return
        places = step * np.arange(count)[:, None] + np.arange(before + 1 + after)
        yield np.array(held + [outside] * after)[places].reshape(count, -1), sums
        fill(count * step)
        held = held[count * step :]


def normalized(model: Model, frames: np.ndarray, sums: np.ndarray) -> np.ndarray:
    if model.features["normalization"] == "none":
        return np.nan_to_num(frames, nan=model.features["floor"])
    mean, square = np.tile(sums[1:] / sums[0], frames.shape[1] // sums.shape[1])
    spread = np.sqrt(np.maximum(square - mean**2, 1e-12)) if model.features["normalization"] == "mean_variance" else 1
    return np.nan_to_num((frames - mean) / spread).astype(np.float32)


def best_permutation(gain: np.ndarray) -> np.ndarray:
    """The column for each row with the largest total: swap along cycles that gain, until there is none."""
    order = np.arange(len(gain))
    for row in range(len(gain)):  # the rows before this one are at their best
        best, source = gain[row, order[: row + 1]].copy(), np.full(row + 1, row)
        for _ in range(row):  # best[j]: the gain of a chain of moves that starts with `row` and takes j's column
            moved = best[:row, None] + gain[:row, order[: row + 1]] - gain[np.arange(row), order[:row]][:, None]
            better = moved.max(axis=0) > best + 1e-9
            best[better], source[better] = moved.max(axis=0)[better], moved.argmax(axis=0)[better]
        earlier, taken = order.copy(), row
        while (taker := source[taken]) != row:
            order[taker], taken = earlier[taken], taker
        order[row] = earlier[taken]
    return order


def kept_frames(posteriors: np.ndarray, size: int, strategy: str, rng: np.random.Generator) -> np.ndarray:
    """A sample that prefers frames with one clear speaker. Under `quota`, each speaker is sure of a share."""
    speakers = posteriors.shape[1]
    shares = posteriors / np.maximum(posteriors.sum(axis=1, keepdims=True, dtype=np.float64), 1e-300)
    divergence = (shares * np.log(np.maximum(shares * speakers, 1e-300))).sum(axis=1)
    scores = np.maximum(divergence, 1e-6) / rng.exponential(size=len(posteriors))
    ranked = np.sort(np.pad(posteriors, ((0, 0), (2, 0))), axis=1)
    for speaker in range(speakers if strategy == "quota" else 0):
        own = np.flatnonzero((ranked[:, -1] - ranked[:, -2] > 0.5) & (posteriors[:, speaker] == ranked[:, -1]))
        scores[own[np.argsort(-scores[own])[: max(1, size // max(16, 2 * speakers))]]] = np.inf
    return np.sort(np.argsort(scores, kind="stable")[-size:])


def widened(matrix: np.ndarray, columns: int) -> np.ndarray:
    return np.pad(matrix, ((0, 0), (0, columns - matrix.shape[1])))


def posteriors(model: Model, audio: wave.Wave_read) -> Iterator[np.ndarray]:
    """Each chunk's (frames, speakers). A speaker keeps their column, and new ones are added."""
    settings, heard = model.decoding, 0
    state = {entry["name"]: np.zeros(entry["shape"], entry["type"]) for entry in model.state}
    buffer, emitted = np.zeros((0, model.network["stored"]), np.float32), np.zeros((0, 0), np.float32)
    for frames, sums in chunks(model, spectra(model, audio)):
        audible = np.nanmax(frames, axis=1, keepdims=True) > model.features["silence"]
        if state:
            frames, *following = model.run("front", frames=normalized(model, frames, sums), **state)
            state = dict(zip(state, following, strict=True))
        old, buffer = len(buffer), np.concatenate([buffer, frames])
        order = np.arange(len(buffer))
        if model.network["shuffle"]:
            np.random.default_rng([settings["seed"], 0, heard]).shuffle(order)
        thresholds = np.full(model.network["attractors"], settings["existence_threshold"], np.float32)
        thresholds[: emitted.shape[1]] = settings["known_threshold"]
        inputs = buffer if state else normalized(model, buffer, sums)
        fresh, count = model.run("speakers", frames=inputs, order=order, thresholds=thresholds)

        speakers = max(int(count), emitted.shape[1])
        fresh, emitted = fresh[:, :speakers], widened(emitted, speakers)
        new = fresh[old:, best_permutation(emitted.T.astype(np.float64) @ fresh[:old])]
        emitted, heard = np.concatenate([emitted, new]), heard + len(new)
        if len(buffer) > settings["buffer"]:
            rng = np.random.default_rng([settings["seed"], 1, heard])
            keep = kept_frames(emitted, settings["buffer"], settings["strategy"], rng)
            buffer, emitted = buffer[keep], emitted[keep]
        yield new * audible


def turns(model: Model, audio: wave.Wave_read) -> Iterator[tuple[int, int, int]]:
    """A speaker's column, first frame and end, as soon as the turn is over."""
    settings, starts, now = model.decoding, dict[int, int](), 0
    half = settings["median"] // 2
    history = np.zeros((half, 0), bool)
    for chunk in posteriors(model, audio):
        leading = chunk == chunk.max(axis=1, keepdims=True, initial=0)
        active = (chunk > settings["threshold"]) & (leading | (chunk > settings["overlap_threshold"]))
        known = np.concatenate([widened(history, chunk.shape[1]), active, active[-1:].repeat(half, axis=0)])
        history = known[len(chunk) : len(chunk) + half]
        for frame in range(len(chunk)):
            speaking = np.flatnonzero(known[frame : frame + 2 * half + 1].sum(axis=0) > half).tolist()
            yield from ((speaker, start, now) for speaker, start in starts.items() if speaker not in speaking)
            starts, now = {speaker: starts.get(speaker, now) for speaker in speaking}, now + 1
    yield from ((speaker, start, now) for speaker, start in starts.items())


def main(folder: Path, path: Path) -> None:
    model, names = Model(folder), dict[int, int]()
    rate, frame = model.features["sample_rate"], model.features["hop"] * model.features["subsampling"]
    if model.decoding["strategy"] not in ("quota", "weighted-kld"):
        sys.exit(f"{folder}: this example has the strategies quota and weighted-kld; choose one in model.json")
    with wave.open(str(path)) as audio:
        if (audio.getnchannels(), audio.getsampwidth(), audio.getframerate()) != (1, 2, rate):
            sys.exit(f"{path}: must be mono, 16-bit and at {rate} Hz")
        for speaker, first, last in turns(model, audio):
            start, end = first * frame / rate, min(last * frame, audio.getnframes()) / rate
            label = f"spk{names.setdefault(speaker, len(names))}"
            print(f"SPEAKER {'_'.join(path.stem.split())} 1 {start:.3f} {end - start:.3f} <NA> <NA> {label} <NA> <NA>")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:])) if len(sys.argv) == 3 else sys.exit(__doc__)
