"""The ways of giving files to `score`."""

import json
from pathlib import Path

import pytest
from helpers import rttm, write


@pytest.fixture
def score(cli, tmp_path, monkeypatch):
    """Of a's 10 s, 2 are missed; of b's 20 s, none. The UEMs leave out b's second half."""
    monkeypatch.chdir(tmp_path)
    for name, seconds, found in (("a", 10, 8), ("b", 20, 20)):
        write(Path(f"ref/{name}.rttm"), rttm(("A", 0, seconds), recording=name))
        write(Path(f"hyp/{name}.rttm"), rttm(("x", 0, found), recording=name))
        write(Path(f"uems/{name}.uem"), f"{name} 1 0 10\n")
    write(Path("k/rttm"), Path("ref/a.rttm").read_text() + Path("ref/b.rttm").read_text())
    write(Path("k/uem"), "a 1 0 10\nb 1 0 10\n")
    write(Path("tables/segments"), "u a 0 10\nv b 0 20\n")
    write(Path("tables/utt2spk"), "u Ann\nv Bo\n")

    def run(command):
        status, out, err = cli("score", "--json", *command.split())
        assert status == 0, err
        result = json.loads(out)
        return result["scored"], result["miss"], result["false_alarm"]

    return run


@pytest.mark.parametrize(
    ("command", "scored"),
    [
        ("--ref ref/a.rttm --ref ref/b.rttm --hyp hyp/a.rttm --hyp hyp/b.rttm", 30),
        ("--ref ref/a.rttm ref/b.rttm --hyp hyp/*.rttm", 30),
        ("--ref ref ref/a.rttm --hyp hyp", 30),
        ("--ref ref --hyp - hyp/b.rttm", 30),
        ("--ref tables --hyp hyp", 30),
        ("--ref k --hyp hyp --uem k", 20),
        ("--ref k --hyp hyp", 20),
        ("--ref k/rttm --hyp hyp", 30),
        ("--ref ref --hyp hyp --uem uems", 20),
        ("--ref ref --hyp hyp --uem uems/b.uem --uem uems/a.uem", 20),
    ],
)
def test_every_file_counts_once(score, feed, command, scored):
    feed(Path("hyp/a.rttm").read_bytes())
    assert score(command) == (scored, 2, 0)


def test_false_alarms_count_in_a_recording_that_only_the_uem_lists(score):
    assert score("--ref ref/a.rttm --hyp hyp --uem uems") == (10, 2, 10)


def test_a_cut_with_no_supervision_counts_its_false_alarms(score):
    recording = {"id": "x", "sampling_rate": 8000, "num_samples": 240000, "duration": 30}
    recording["sources"] = [{"type": "file", "channels": [0], "source": "x.wav"}]
    said = {"id": "s", "recording_id": "x", "start": 2, "duration": 5, "speaker": "A"}
    cut = {"start": 0, "duration": 10, "channel": 0, "recording": recording, "type": "MonoCut"}
    cuts = [cut | {"id": "a", "supervisions": [said]}, cut | {"id": "b", "supervisions": []}]
    write(Path("cuts.jsonl"), "".join(json.dumps(cut) + "\n" for cut in cuts))
    assert score("--ref cuts.jsonl --hyp hyp") == (5, 0, 3 + 10)


@pytest.mark.parametrize("text", ["", rttm(("A", 12, 13), recording="a")], ids=["empty", "outside the UEM"])
@pytest.mark.usefixtures("score")
def test_a_reference_with_no_speech_is_refused(cli, text):
    write(Path("k/rttm"), text)
    status, out, err = cli("score", "--ref", "k", "--hyp", "hyp")
    assert (status, out) == (1, "") and "k: has no speech" in err


def test_overlap_can_be_skipped(score):
    write(Path("ref/a.rttm"), rttm(("A", 0, 10), ("B", 7, 9), recording="a"))
    assert score("--ref ref --hyp hyp") == (32, 4, 0) and score("--ref ref --hyp hyp --skip-overlap") == (28, 1, 0)


@pytest.mark.parametrize(
    ("command", "cause"),
    [("--ref - --hyp -", "only once"), ("--ref ref --hyp x*", "x*: No such file"), ("--ref ref hyp --hyp hyp", "'a'")],
)
@pytest.mark.usefixtures("score")
def test_what_cannot_be_scored_is_refused(cli, command, cause):
    status, out, err = cli("score", *command.split())
    assert (status, out) == (1, "") and cause in err
