"""AHC in a graph, which merges many pairs at once, against SciPy's."""

import numpy as np
import pytest
import torch

from eend_flex.deploy.ahc import ahc_in_graph
from eend_flex.deploy.tracing import trace
from eend_flex.networks.clustering.ahc import ahc_candidates
from eend_flex.onnx_graphs import Session


@pytest.fixture(scope="module")
def candidates():
    def function(_, vectors, frames):
        return ahc_in_graph((vectors @ vectors.T)[None], frames, 14)

    graph = trace(
        torch.nn.Identity(), function, {"vectors": torch.ones(50, 8), "frames": torch.ones(1)}, {"vectors"}, ["found"]
    )
    return Session(graph.SerializeToString(), {})


@pytest.mark.parametrize(("samples", "speakers"), [(14, 1), (160, 1), (160, 5), (600, 8)])
@pytest.mark.parametrize("frames", [20, 900])
def test_it_finds_the_same_branches(candidates, samples, speakers, frames):
    rng, amount = np.random.default_rng(samples + speakers), np.float32([frames])
    vectors = rng.normal(size=(speakers, 8))[rng.integers(speakers, size=samples)] + 0.5 * rng.normal(size=(samples, 8))
    vectors = np.float32(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
    expected = ahc_candidates(torch.tensor(vectors @ vectors.T)[None], torch.tensor(amount), 14)
    np.testing.assert_array_equal(candidates(vectors=vectors, frames=amount)[0], expected)


@pytest.mark.parametrize("different", [1, 2, 3, 10])
def test_rounding_does_not_decide_the_branches_of_equal_samples(candidates, different):
    rng, amount = np.random.default_rng(different), np.float32([different])
    vectors = rng.normal(size=(different, 8))[np.sort(rng.integers(different, size=160))]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    ours, theirs = (np.float32(vectors + rng.normal(0, 1e-7, vectors.shape)) for _ in range(2))
    expected = ahc_candidates(torch.tensor(theirs @ theirs.T)[None], torch.tensor(amount), 14)
    np.testing.assert_array_equal(candidates(vectors=ours, frames=amount)[0], expected)


def test_equal_samples_still_give_a_whole_tree(candidates):
    members, siblings = candidates(vectors=np.eye(8, dtype=np.float32)[[0] * 160], frames=np.float32([10]))[0][:, 0]
    assert members.any(axis=1).all() and siblings[1:].any(axis=1).all() and not (members * siblings).any()
