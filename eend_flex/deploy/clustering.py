"""`tree.groups` inside a graph, so that a program that runs the graph needs no clustering of its own."""

import torch
from onnxscript import BOOL, DOUBLE, INT64, graph, script
from onnxscript import opset18 as op
from torch import Tensor

from eend_flex.networks.branches import FULL_FRAMES


@script()
def _merge_loop(distances: DOUBLE) -> tuple[DOUBLE, INT64, INT64]:
    """Average linkage. A cluster goes by the number of its first sample.

    The results are each merge's distance, its smaller and larger cluster (of equals, the older is the smaller),
    and every sample's cluster before it.
    """
    samples = op.Squeeze(op.Shape(distances, start=1))
    numbers = op.Range(0, samples, 1)
    far = op.Cast(op.Constant(value_float=1e30), to=DOUBLE.dtype)
    rows, columns = op.Unsqueeze(numbers, [1]), op.Unsqueeze(numbers, [0])
    apart = op.Where(rows == columns, far, distances)

    # Not a `for`: onnxscript can mix up the variables that one carries, depending on Python's hash seed.
    @graph()
    def step(  # type: ignore[no-untyped-def]  # onnxscript would take a return type for the outer function's
        merge: INT64, going: BOOL, left: DOUBLE[None, None], owners: INT64[None], ages: INT64[None]
    ):
        nearest = op.ReduceMin(left, [1], keepdims=0)
        first = op.ArgMin(nearest, keepdims=1)
        second = op.ArgMin(op.Gather(left, first), axis=1, keepdims=0)
        pair = op.Concat(first, second, axis=0)
        sizes = op.ReduceSum(op.Cast(op.Unsqueeze(pair, [1]) == owners, to=INT64.dtype), [1], keepdims=0)
        smaller = op.ArgMin(sizes * samples * 2 + op.Gather(ages, pair), keepdims=1)
        ordered = op.Gather(pair, op.Concat(smaller, 1 - smaller, axis=0))

        shares = op.Cast(op.Unsqueeze(sizes, [0]), to=DOUBLE.dtype)
        joined = op.MatMul(shares / op.ReduceSum(shares), op.Gather(left, pair))
        both = op.Concat(joined, op.Expand(far, op.Shape(joined)), axis=0)
        places = op.Expand(op.Unsqueeze(pair, [1]), op.Shape(both))
        by_rows = op.ScatterElements(left, places, both, axis=0)
        return (
            op.Identity(going),
            op.ScatterElements(by_rows, op.Transpose(places), op.Transpose(both), axis=1),
            op.Where(owners == second, first, owners),
            op.Where(numbers == first, samples + merge, ages),
            op.ReduceMin(nearest, keepdims=0),
            ordered,
            op.Identity(owners),
        )

    _left, _owners, _ages, heights, pairs, history = op.Loop(samples - 1, None, apart, numbers, numbers, body=step)
    return heights, pairs, history


@torch.library.custom_op("eend_flex::merges", mutates_args=())
def _merges(distances: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    raise NotImplementedError("this operator exists only to stand for a loop in an exported graph")


@_merges.register_fake
def _shapes(distances: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    count = distances.shape[0]
    pairs, history = (distances.new_empty(count - 1, size, dtype=torch.long) for size in (2, count))
    return distances.new_empty(count - 1), pairs, history


TRANSLATION = {torch.ops.eend_flex.merges.default: _merge_loop}


def groups(likeness: Tensor, frames: Tensor, count: int) -> Tensor:
    """For a batch of one."""
    cosines = likeness[0].triu(1)
    heights, pairs, history = _merges((1 - (cosines + cosines.T).double()).clamp(min=0))
    sides = (history == pairs.T[..., None]).float()
    smaller = sides[0].sum(dim=1)
    distinct = heights.float() * (smaller * frames / likeness.shape[1] / FULL_FRAMES).clamp(max=1) ** 0.25
    chosen = distinct.topk(count - 1).indices  # ONNX puts the earlier of equals first
    chosen = chosen[smaller[chosen].topk(count - 1).indices]
    everything = torch.ones_like(sides[0, :1])
    return torch.cat([torch.stack([everything, 1 - everything]), sides[:, chosen]], dim=1)[:, None]
