"""The shipped models' answers, which no change may make worse unnoticed.

If the stored posteriors were changed on purpose, write them again with: PYTHONPATH=tests python THIS_FILE
"""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import campplus_file, posteriors_of, real_data

from eend_flex import Diarizer
from eend_flex.backends.loading import open_model
from eend_flex.formats.annotations import read_rttm, read_uems
from eend_flex.networks.checkpoint import SHIPPED
from eend_flex.scoring.metrics import pooled, score_recording
from eend_flex.simulation.synthetic_voices import synthesize

STORED = Path(__file__).with_name("shipped_posteriors.npz")
MODES = ("online", "refine")
TUNING_SETS = ("real/gap", "calls_dev", "wide/meetings")
# Pooled DER in percent.
MEASURED = {
    ("small", "online"): 24.8,
    ("small", "refine"): 14.1,
    ("large", "online"): 16.1,
    ("large", "refine"): 11.3,
    ("telephone", "online"): 19.7,
    ("telephone", "refine"): 19.4,
}
LEEWAY = 2


@pytest.fixture(params=list(SHIPPED))
def model(request):
    if request.param == "large":
        campplus_file()
    return request.param


def scores_on(name, diarize, only=""):
    folder = real_data(name)
    reference, uem = read_rttm(folder / "ref.rttm"), read_uems([folder / "all.uem"])
    paths = sorted(path for path in (folder / "audio").iterdir() if only in path.name)
    return [score_recording(reference[path.stem], diarize(path), uem[path.stem], 0.25) for path in paths]


@pytest.mark.parametrize("mode", MODES)
def test_pooled_der_on_real_talk(model, mode):
    diarizer = Diarizer.load(model)
    scores = [s for name in TUNING_SETS for s in scores_on(name, lambda path: diarizer.diarize(path, **{mode: True}))]
    assert pooled(scores).der < MEASURED[model, mode] + LEEWAY


@pytest.mark.parametrize(("model", "least"), [("large", 3), ("small", 2)], indirect=["model"])
def test_two_passes_keep_the_people_who_say_little(model, least):
    scores = scores_on("real/townhall", Diarizer.load(model).diarize, "trump" if model == "large" else "part6")
    assert scores[0].system_speakers >= least and scores[0].der < 15


@pytest.mark.parametrize("quiet", [slice(None, 1), slice(1, None)], ids=["first half", "second half"])
def test_two_passes_hear_a_quiet_stretch(quiet):
    diarizer = Diarizer.load("small")

    def diarize(path):
        samples, rate = soundfile.read(path)
        for half in np.array_split(samples, 2)[quiet]:
            half *= 10 ** (-25 / 20)
        return diarizer.diarize(samples, rate)

    total = pooled(scores_on("calls_dev", diarize))
    assert total.miss < 0.025 * total.scored and total.der < 10


def generated_posteriors(model, mode):
    """Of two synthetic voices that take turns, and overlap at each change."""
    phrases = [samples for _, samples in synthesize("test", 2, 2, 16000)]
    samples = np.zeros(12 * 16000, np.float32)
    for number, start in zip((0, 2, 1, 3), range(8000, 12 * 16000, 44000), strict=False):
        samples[start : start + min(len(phrases[number]), 50000)] += phrases[number][:50000] / 2
    samples += np.random.default_rng(0).normal(0, 1e-4, len(samples))
    return posteriors_of(*open_model(model, None, {"precision": "float32"}), samples, mode, 16000).values


@pytest.mark.parametrize("mode", MODES)
def test_a_generated_input_gives_the_stored_posteriors(model, mode):
    stored, found = np.load(STORED)[f"{model} {mode}"], generated_posteriors(model, mode)
    assert (stored > 0.5).any(axis=0).sum() > 1 and found.shape == stored.shape
    assert np.abs(found - stored).mean() < 0.005


if __name__ == "__main__":
    campplus_file()
    np.savez(STORED, **{f"{m} {mode}": np.float16(generated_posteriors(m, mode)) for m in SHIPPED for mode in MODES})
