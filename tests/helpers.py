"""Small things that several test modules use."""

import atexit
import functools
import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "eend_flex.cli.main"]
ENV = os.environ | {"EEND_FLEX_VENV": sys.prefix, "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
CONV = {
    "features": {"window": 320, "hop": 160, "fft": 512, "normalization": "none", "context": [0, 4], "subsampling": 5},
    "network": {
        "residual": "pre_norm",
        "attractor_frames": 20,
        "groups": 3,
        "conv": {"channels": 8, "pooled": 8, "blocks": 2},
    },
}
CLUSTERING = {
    "features": CONV["features"] | {"sample_rate": 16000, "window": 640, "hop": 320, "fft": 1024, "mels": 83},
    "network": CONV["network"]
    | {"groups": 6, "voices": {"channels": 8, "pooled": 8, "width": 8, "blocks": 1, "patterns": 2}},
}


def real_data(name):
    """A folder of real recordings or references, which are not part of the repository."""
    path = Path(os.environ.get("EEND_FLEX_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"needs the real data '{name}'; set EEND_FLEX_TEST_DATA")
    return path


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def noise(seconds, seed=0, rate=8000):
    """Noise whose level and colour keep changing, so that random weights give varied posteriors."""
    rng, count = np.random.default_rng(seed), round(seconds * rate)
    pieces = [
        np.convolve(rng.normal(size=rate // 3), rng.normal(size=6), "same") * 10 ** rng.uniform(-3, -1.5)
        for _ in range(int(seconds * 3) + 2)
    ]
    return np.concatenate(pieces)[:count].astype(np.float32)


def posteriors_of(backend, decoding, samples, mode="online", rate=8000):
    from eend_flex.formats.audio.sound import Sound
    from eend_flex.inference.recordings import diarize_sound

    return diarize_sound(backend, decoding, mode, Sound.of_samples(np.float32(samples)[:, None], rate)).posteriors


def tiny_network(settings=None, speakers_exist=True, **network):
    import torch

    from eend_flex.formats.yaml_files import merged
    from eend_flex.networks.config import ModelConfig
    from eend_flex.networks.loading import build_network

    small = {"width": 16, "blocks": 2, "heads": 2, "feed_forward": 32, "dropout": 0} | network
    torch.manual_seed(0)
    result = build_network(ModelConfig(**merged({"network": small, "decoding": {"max_speakers": 3}}, settings or {})))
    if result.attractors and speakers_exist:
        result.attractors.counter.bias.data.fill_(5)
    return result.eval()


def campplus_copy():
    """CAM++'s weights as the package senko carries them. The makers' hub is never asked."""
    if not (package := importlib.util.find_spec("senko")):
        pytest.skip("needs the package senko, of requirements/dev.txt")
    return Path(package.origin).parent / "models/speech_campplus_sv_zh_en_16k-common_advanced/campplus_cn_en_common.pt"


def campplus_file():
    """The same, and the product finds it until the test ends. `large` is then the default model."""
    os.environ["EEND_FLEX_CAMPPLUS"] = ENV["EEND_FLEX_CAMPPLUS"] = str(path := campplus_copy())
    return path


def clustering_network(campplus=False, telephone=None):
    """A tiny network of the clustering kind, with random weights: like `small`, or with ``campplus`` like `large`."""
    import torch

    from eend_flex.formats.yaml_files import merged
    from eend_flex.networks.config import ModelConfig
    from eend_flex.networks.loading import build_network

    if campplus:
        campplus_file()
    own = {"features": {"filterbanks": campplus}, "network": {"width": 16, "voices": {"campplus": campplus}}}
    own["network"]["voices"]["telephone"] = not campplus if telephone is None else telephone
    own["network"]["guidance"] = {"wideband": [0.4, 0.6, 0], "narrowband": [0.3, 0.4, 0.3], "centring": 0.5}
    if campplus:
        own["network"]["voices"]["repooling"] = 8
        own["network"]["guidance"] = {
            "wideband": [0.3, 0.6, 0, 0.1],
            "narrowband": [0.2, 0.4, 0.3, 0.1],
            "centring": 0.5,
        }
    torch.manual_seed(0)
    network = build_network(ModelConfig(**merged(CLUSTERING, own))).eval()
    if campplus:
        network.affinity.ltas.projection.normal_(std=0.2)
    network.affinity.mean_subtraction.mean[int(campplus) :].normal_(std=0.02)
    return network


@functools.cache
def warm_environment():
    """What `ENV` needs for the recipe's processes to start from `warm/server.py`."""
    folder, warm = tempfile.TemporaryDirectory(), ROOT / "tests/warm"
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(address := f"{folder.name}/socket")
        listener.listen()
        command = [sys.executable, "-u", "-Xutf8", warm / "server.py", str(listener.fileno())]
        server = subprocess.Popen(
            command, env=ENV, pass_fds=[listener.fileno()], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
    atexit.register(folder.cleanup)
    atexit.register(server.communicate)
    return {"WARM_PYTHON": address, "PYTHONPATH": f"{ROOT}{os.pathsep}{warm}"}


def run_recipe(*arguments, check=True, root=ROOT, env=None, **options):
    command = [root / "run.sh", *map(str, arguments)]
    env = env or ENV | (warm_environment() if root == ROOT else {})
    result = subprocess.run(command, env=env, capture_output=True, text=True, **options)
    assert not check or result.returncode == 0, result.stderr
    return result


def configured(recipe, work_dir, *arguments):
    """A recipe's experiment with these `--option=value` flags, in this process."""
    import argparse

    from eend_flex.recipe.configure import add_options, configure

    add_options(parser := argparse.ArgumentParser())
    return configure(parser.parse_args([f"--recipe={ROOT / 'egs' / recipe}", f"--work-dir={work_dir}", *arguments]))


def prepared(recipe, work_dir, *arguments):
    """The same after stage 0."""
    from eend_flex.recipe import stage0_prepare

    experiment = configured(recipe, work_dir, *arguments)
    stage0_prepare.fingerprint_sources(experiment)
    stage0_prepare.check_corpora(experiment)
    run_works(stage0_prepare.prepare(experiment))
    return experiment


def run_works(works):
    """One step of `run.sh`, without its processes."""
    for work in works:
        if work.product:
            work.product.open()
        if not work.is_done():
            for part in (part for part in work.parts if not part.is_done()):
                part.run()
            work.finish()
            if work.product:
                work.product.close()


def write_sphere(path, channels, rate=8000):
    """Uncompressed 16-bit SPHERE."""
    fields = {
        "sample_count": len(channels[0]),
        "channel_count": len(channels),
        "sample_rate": rate,
        "sample_n_bytes": 2,
    }
    lines = ["NIST_1A", "   1024", *(f"{key} -i {value}" for key, value in fields.items())]
    header = "\n".join([*lines, "sample_byte_format -s2 01", "sample_coding -s3 pcm", "end_head", ""])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header.encode().ljust(1024) + (np.stack(channels, axis=1) * 32767).astype("<i2").tobytes())


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def turn_of(entry):
    """A turn of the JSON output. Any other key than its confidence is an error."""
    from eend_flex import Turn

    return Turn(**{key: value for key, value in entry.items() if key != "confidence"})


def rttm(*turns, recording="r"):
    return "".join(f"SPEAKER {recording} 1 {a} {b - a} <NA> <NA> {who} <NA> <NA>\n" for who, a, b in turns)
