import json
import os
import subprocess
import sys
import tempfile

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of some thousand processes would compile the package

# No test sees the user's own encoder, and a download that a test did not set up goes to a closed port of this machine.
os.environ.setdefault(
    "BEFORE_TESTS", json.dumps({name: os.environ.get(name) for name in ("XDG_CACHE_HOME", "https_proxy", "no_proxy")})
)
os.environ.pop("EEND_FLEX_CAMPPLUS", None)
os.environ["XDG_CACHE_HOME"] = (_CACHE := tempfile.TemporaryDirectory()).name
os.environ |= {"https_proxy": "http://127.0.0.1:9", "no_proxy": "127.0.0.1,localhost"}

import helpers
import pytest
from hypothesis import HealthCheck, settings

from eend_flex.hardware.host import collect_garbage_rarely

collect_garbage_rarely()
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

LONGEST = ["test_mini", "test_launch", "test_export", "test_real_talk", "test_paper_recipes", "test_diarize"]
LONGEST += ["test_upgrades", "test_page", "test_manual"]


def pytest_collection_modifyitems(items):
    """Each file runs on one worker, so the longest start first."""
    items.sort(key=lambda item: [*LONGEST, item.path.stem].index(item.path.stem))


@pytest.fixture(autouse=True)
def without_the_encoder():
    yield
    for environment in (os.environ, helpers.ENV):
        environment.pop("EEND_FLEX_CAMPPLUS", None)


@pytest.fixture(scope="session")
def whisper():
    """The folder of the real whisper-tiny. It is the tests' one download, and goes into the user's own cache."""
    fetch = "import huggingface_hub as hub; print(hub.snapshot_download('openai/whisper-tiny', allow_patterns=%r))"
    command = [sys.executable, "-c", fetch % ["*.json", "*.txt", "*.safetensors"]]
    as_given = os.environ | json.loads(os.environ["BEFORE_TESTS"])
    environment = {name: value for name, value in as_given.items() if value is not None}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"needs openai/whisper-tiny from the Hugging Face hub: {done.stderr.strip().splitlines()[-1]}")
    return done.stdout.strip()


@pytest.fixture(scope="session")
def conversation(tmp_path_factory):
    """Thirty seconds of two synthetic voices at 8 kHz, with the reference."""
    from eend_flex.formats.bank import write_bank
    from eend_flex.simulation.config import SetConfig
    from eend_flex.simulation.plan import Plan
    from eend_flex.simulation.synthetic_voices import synthesize
    from eend_flex.simulation.vad import VadConfig, cut, speech_segments

    vad = VadConfig(padding=0.03, min_length=0.4)
    clips = [
        (s, cut(x, 8000, span)) for s, x in synthesize("test", 2, 8, 8000) for span in speech_segments(x, 8000, vad)
    ]
    bank = write_bank(tmp_path_factory.mktemp("bank"), clips, 8000)
    config = SetConfig(style="conversation", conversation={"duration": 30}, reverb_probability=0, noise_probability=0)
    samples, turns = Plan("talk", config, list(bank.groups), bank, None, None).mix(0)
    return samples + helpers.noise(30) / 300, turns


@pytest.fixture(scope="session")
def people(conversation, tmp_path_factory):
    """A folder of samples of the conversation's two voices, under awkward names, and its reference under those."""
    from types import SimpleNamespace

    import numpy as np
    import soundfile

    from eend_flex.bench.names import sample_of
    from eend_flex.formats.turns import by_speaker, in_order
    from eend_flex.simulation.vad import cut

    samples, turns = conversation
    folder, names = tmp_path_factory.mktemp("people"), ("=Ann Lee", '李 "<Bo>", Jr')
    files, renamed = [folder / f"{name}.wav" for name in names], dict(zip(by_speaker(turns), names, strict=True))
    for speaker, path in zip(renamed, files, strict=True):
        ((_, spans),) = sample_of(speaker, {"talk": turns * 2}, "")
        soundfile.write(path, np.concatenate([cut(samples, 8000, span) for span in spans]), 8000)
    reference = in_order(turn._replace(speaker=renamed[turn.speaker]) for turn in turns)
    return SimpleNamespace(folder=folder, names=names, files=files, reference=reference)


@pytest.fixture
def cli(capsys):
    """Runs `eend-flex` in this process, and returns its status, output and messages."""
    import logging

    from eend_flex.cli.main import main

    def run(*arguments):
        logging.root.handlers.clear()  # so that the command's own handler writes to this test's stderr
        status = main([str(argument) for argument in arguments])
        logging.root.handlers.clear()
        return status, *capsys.readouterr()

    return run
