"""Tuning sets from the voices of annotated recordings."""

import numpy as np
import pytest
import soundfile
import yaml
from helpers import ROOT, noise, prepared, rttm, write

from eend_flex import InputError, Turn
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.turns import by_speaker
from eend_flex.simulation.synthetic_voices import synthesize
from eend_flex.simulation.vad import cut

TALK = [Turn("a", 0.5, 8), Turn("b", 3, 3.6), Turn("b", 7, 11), Turn("a", 13, 15)]
GIVEN = [Turn("Ann", 0, 6), Turn("Bo", 7, 13), Turn("Cy", 14, 15)]


def dev_set(tmp_path, **corpus):
    settings = {"paths": {key: str(tmp_path / key) for key in ("tuning", "real")}, "corpora": {"dev": None}}
    settings["corpora"]["made"] = {"role": "dev", **corpus}
    write(tmp_path / "real/all.rttm", rttm(*TALK, recording="talk"))
    config = write(tmp_path / "recast.yaml", yaml.safe_dump(settings))
    return prepared("mini", tmp_path / "exp", f"--config={ROOT / 'tests/tiny.yaml'}", f"--config={config}")


def test_those_who_speak_alone_follow_the_reference_over_their_own_background(tmp_path):
    background, voices = noise(20) / noise(20).std() * 1e-3, dict(synthesize("dev", 3, 1, 8000))
    samples = background.copy()
    for (_, start, end), clip in zip(GIVEN, voices.values(), strict=True):
        cut(samples, 8000, (start, end))[:] += np.resize(clip, (end - start) * 8000)
    write(tmp_path / "tuning/ref.rttm", rttm(*GIVEN, recording="one") + rttm(GIVEN[2], recording="brief"))
    for name in ("one", "brief"):
        soundfile.write(tmp_path / f"tuning/{name}.wav", samples, 8000)
    options = {"count": 2, "conversation": {"duration": 15, "pause": 0}}
    experiment = dev_set(tmp_path, script="recast", paths=["tuning", "real"], options=options)

    made = experiment.data("made")
    assert list(made.audio) == ["one_0000001", "one_0000002"]
    assert (experiment.corpus("made").folder / "skipped").read_text() == "nobody speaks alone for 3 s: brief\n"
    for name, audio in made.audio.items():
        found = by_speaker(made.turns[name])
        assert list(found) == ["Ann", "Bo"]
        np.testing.assert_allclose(sorted(found.values()), list(by_speaker(TALK).values()), atol=0.3)
        assert cut(read_audio(audio, 8000), 8000, (11.1, 12.9)).std() == pytest.approx(1e-3, rel=0.3)


def test_a_script_that_follows_no_references_says_so(tmp_path):
    options = {"part": "dev", "voices": 2, "clips": 1, "rooms": 1}
    options["conversations"] = {"style": "reference", "references": ["real"], "count": 1}
    with pytest.raises(InputError, match="follows no references; use the script `recast`"):
        dev_set(tmp_path, script="simulated_conversations", options=options)
