import itertools
import json
import re
import subprocess
import tracemalloc

import numpy as np
import pytest
from helpers import needs, real_data, rttm, write
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from eend_flex import Turn
from eend_flex.formats.annotations import format_rttms, format_uem, read_rttm
from eend_flex.hungarian import hungarian
from eend_flex.scoring.bootstrap import der_interval
from eend_flex.scoring.corpus import score_set
from eend_flex.scoring.metrics import Score, score_recording

PAIR = [("A", 2, 8), ("B", 6, 12)], [("x", 0, 7), ("y", 7, 14)]
SELF_OVERLAP = [("A", 0, 6), ("A", 4, 10)], [("x", 0, 10)]


def score(reference, system, regions=None, collar=0):
    return score_recording([Turn(*t) for t in reference], [Turn(*t) for t in system], regions, collar)


@pytest.mark.parametrize(
    ("sides", "regions", "collar", "expected"),
    [
        (PAIR, None, 0, (12, 2, 0, 16.67)),
        (PAIR, None, 0.25, (10, 1.5, 0, 15)),
        (PAIR, [(0, 14)], 0, (12, 2, 4, 50)),
        (PAIR, [(0, 14)], 0.25, (10, 1.5, 3.5, 50)),
        (SELF_OVERLAP, None, 0, (10, 0, 0, 0)),
        (SELF_OVERLAP, None, 0.25, (8.5, 0, 0, 0)),
        (([("A", 0, 5), ("A", 5, 10)], [("x", 0, 10)]), None, 0.25, (9, 0, 0, 0)),
    ],
)
def test_known_answers_of_md_eval(sides, regions, collar, expected):
    result = score(*sides, regions, collar)
    assert (*result[:3], result.der) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("system", "collar", "expected"),
    [
        ("sc", 0, (33952.95, 3896.73, 771.36, 3329.81, 23.56)),
        ("sc", 0.25, (24795.75, 1743.48, 324.71, 1741.24, 15.36)),
        ("rpn", 0, (33952.95, 3223.36, 2608.76, 2801.30, 25.43)),
        ("rpn", 0.25, (24795.75, 1537.31, 1505.06, 1518.77, 18.39)),
    ],
)
def test_ami_equals_md_eval(system, collar, expected):
    folder = real_data("scoring")
    total = score_set(
        read_rttm(folder / "ami_ref.rttm"), read_rttm(folder / f"ami_sys_{system}.rttm"), None, collar
    ).total
    assert (*total[:4], total.der) == pytest.approx(expected, abs=0.01)


@needs("sctk")
@pytest.mark.parametrize("skip_overlap", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_random_files_equal_md_eval(tmp_path, seed, skip_overlap):
    rng, collar = np.random.default_rng(seed), (0, 0.25, 0.1)[seed % 3]

    def side(names):
        return {
            name: [
                Turn(f"s{rng.integers(speakers)}", start, start + round(rng.uniform(0.05, 8), 3))
                for start in rng.uniform(0, 100, 30).round(3)
            ]
            for name, speakers in zip(names, rng.integers(1, 7, 9), strict=False)
        }

    ref, hyp = (write(tmp_path / n, format_rttms(side(ids))) for n, ids in (("ref", "abc"), ("hyp", "abd")))
    uem = {name: [(3.0, 40.0), (55.5, 120.0)] for name in "abc"} if seed % 2 else None
    command = ["sctk", "md-eval", "-c", str(collar), "-r", ref, "-s", hyp] + ["-1"] * skip_overlap
    command += ["-u", write(tmp_path / "uem", format_uem(uem))] if uem else []
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    labels = (
        "SCORED SPEAKER TIME",
        "MISSED SPEAKER TIME",
        "FALARM SPEAKER TIME",
        "SPEAKER ERROR TIME",
        "DIARIZATION ERROR",
    )
    total = score_set(read_rttm(ref), read_rttm(hyp), uem, collar, skip_overlap).total
    theirs = [float(re.search(rf"{label} =\s*([\d.]+)", output)[1]) for label in labels]
    assert (*total[:4], total.der) == pytest.approx(theirs, abs=0.01)


turns = st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 30), st.integers(1, 10)), max_size=8).map(
    lambda rows: [(name, start / 10, (start + length) / 10) for name, start, length in rows]
)


@given(turns, turns)
def test_der_and_jer_equal_brute_force(reference, system):
    time = np.arange(40) / 10 + 0.05
    truth, guess = (
        np.array([[any(w == who and a < t < b for w, a, b in side) for t in time] for who in "abc"])
        for side in (reference, system)
    )
    orders = [guess[list(order)] for order in itertools.permutations(range(3))]
    error = min((np.maximum(truth.sum(0), g.sum(0)) - (truth & g).sum(0)).sum() for g in orders) / 10
    jaccard = min(
        sum(1 - (r & h).sum() / (r | h).sum() for r, h in zip(truth, g, strict=True) if r.any()) for g in orders
    )
    result = score(reference, system, [(0, 4)])
    assert (result.error, result.jaccard_errors) == pytest.approx((error, jaccard), abs=1e-6)
    assert score(reference, reference, collar=0.1).error == 0


@given(st.integers(0, 9), st.integers(0, 9), st.integers(0, 999))
def test_the_assignment_equals_scipy(rows, columns, seed):
    gain = np.random.default_rng(seed).integers(-3, 6, (rows, columns)).astype(float)
    ours = hungarian(gain)
    assert len(set(ours[0])) == len(set(ours[1])) == min(rows, columns)
    assert gain[ours].sum() == gain[linear_sum_assignment(gain, maximize=True)].sum()


def test_a_paired_interval_sees_what_separate_ones_hide():
    first = [Score(100, miss) for miss in range(5, 60, 5)]
    second = [Score(100, s.miss + 1) for s in first]
    assert der_interval(second).low < der_interval(first).value == 30
    assert der_interval(second, first) == pytest.approx((1, 1, 1))


@pytest.fixture
def run(tmp_path, cli):
    def command(reference, system, *options):
        status, out, err = cli(
            "score", "--ref", write(tmp_path / "r", reference), "--hyp", write(tmp_path / "h", system), *options
        )
        assert status == 0
        return json.loads(out) if "--json" in options else out, err

    return command


def test_files_pool_by_time(run):
    long = rttm(("A", 0, 100), recording="long")
    result, _ = run(long + rttm(("A", 0, 10)), long + rttm(("A", 0, 5)), "--json")
    assert (round(result["der"], 2), result["files"]["r"]["der"], result["count_accuracy"]) == (4.55, 50, 100)


def test_empty_sides_and_unmatched_ids(run):
    assert run(rttm(("A", 0, 10)), "", "--json")[0]["miss"] == 10
    result, messages = run(rttm(("A", 0, 10)), rttm(("A", 0, 10)) + rttm(("A", 0, 5), recording="stray"), "--json")
    assert (result["scored"], result["der"]) == (10, 0) and "not scored: stray" in messages


def test_conventions_and_speech_outside_the_region_are_printed(run):
    text, _ = run(rttm(*PAIR[0]), rttm(*PAIR[1]))
    assert "not counted: 4.00 s" in text and "no UEM" in text and "no collar" in text


def test_dots_in_ids_match_the_uem(run, tmp_path):
    both = rttm(("A", 0, 10), recording="a.1") + rttm(("A", 0, 10), recording="b")
    result, messages = run(both, both, "--json", "--uem", write(tmp_path / "u", "a.1 1 0 4\nb.sph 1 0 3\n"))
    assert (result["scored"], messages) == (7, "")


def test_thousands_of_speakers_take_little_memory_and_pair_as_a_few_do(monkeypatch):
    def turns(count, seed):
        starts = np.random.default_rng(seed).uniform(0, 3 * count, (count, 3)).round(2)
        return [Turn(str(speaker), start, start + 1.5) for speaker in range(count) for start in starts[speaker]]

    sparse = score_recording(turns(120, 0), turns(110, 1), None, 0)
    tracemalloc.start()
    assert score_recording(turns(4900, 0), turns(4900, 1), None, 0.25).reference_speakers == 4900
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr("eend_flex.scoring.activity._MOST_DENSE", 10**6)
    assert peak < 50e6 and sparse == pytest.approx(score_recording(turns(120, 0), turns(110, 1), None, 0))


@pytest.mark.parametrize("seed", range(20))
def test_the_sparse_pairing_is_as_good_as_scipys(seed):
    from scipy.optimize import linear_sum_assignment

    from eend_flex.hungarian import sparse_hungarian

    rng = np.random.default_rng(seed)
    table = rng.integers(0, 9, shape := rng.integers(1, 30, 2)) * (rng.random(shape) < rng.random())
    partners = sparse_hungarian([{column: gain for column, gain in enumerate(row) if gain} for row in table.tolist()])
    assert len(set(partners)) == len(partners)
    total = sum(table[row, column] for row, column in enumerate(partners) if column >= 0)
    assert total == table[linear_sum_assignment(table, maximize=True)].sum()
