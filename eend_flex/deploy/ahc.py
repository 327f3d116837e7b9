"""`ahc_candidates` inside a graph, so that a program that runs the graph needs no clustering of its own."""

import torch
from onnxscript import BOOL, FLOAT, INT64, graph, script
from onnxscript import opset18 as op
from torch import Tensor

from eend_flex.networks.clustering.ahc import FULL_FRAMES, distances_of


@script()
def _branches(distances: FLOAT, weight: FLOAT, count: INT64) -> FLOAT:
    """(2, count, samples): the members and the siblings of the most distinct branches, largest first.

    Each round merges all pairs of clusters that are each other's nearest. Under average linkage that gives the same
    tree as merging one pair at a time. A branch is as distinct as it is high, if its size times ``weight`` reaches 1.
    """
    samples = op.Shape(distances, start=1)
    everyone = op.Range(0, op.Squeeze(samples), 1)
    rows = op.Unsqueeze(everyone, [1])
    ones = op.Expand(op.Constant(value_float=1.0), samples)

    # Not a `while`: onnxscript can mix up the variables that one carries, depending on Python's hash seed.
    @graph()
    def merge(  # type: ignore[no-untyped-def]  # onnxscript would take a return type for the outer function's
        _round: INT64, _going: BOOL, left: FLOAT[None, None], sizes: FLOAT[None], ages: FLOAT[None], owners: INT64[None]
    ):
        numbers, nearest = op.Slice(everyone, [0], op.Shape(sizes)), op.ArgMin(left, axis=1, keepdims=0)
        heights, mutual = op.ReduceMin(left, [1], keepdims=0), op.Gather(nearest, nearest) == numbers
        partners = op.Where(mutual, nearest, numbers)
        stays = partners >= numbers
        firsts, seconds = op.Compress(numbers, stays), op.Compress(partners, stays)
        added = op.Gather(sizes, seconds)
        totals = op.Gather(sizes, firsts) + added

        # The Lance-Williams update, of the rows and then of the columns. A cluster with no partner is its own.
        shares, ours = op.Unsqueeze(added / totals, [1]), op.Gather(left, firsts)
        half = op.Transpose(ours + (op.Gather(left, seconds) - ours) * shares, perm=[1, 0])
        merged = op.Gather(half, firsts) + (op.Gather(half, seconds) - op.Gather(half, firsts)) * shares
        places = op.Gather(op.CumSum(op.Cast(stays, to=INT64.dtype), 0, exclusive=1), op.Min(partners, numbers))
        padding = op.Concat(op.Constant(value_ints=[0]), samples - op.Shape(sizes), axis=0)
        return (
            op.Size(firsts) > 1,
            op.Min(merged, op.Transpose(merged, perm=[1, 0])),  # only in a symmetric matrix is there always a pair
            op.Where(firsts == seconds, added, totals),
            op.Gather(op.Where(mutual, heights, ages), firsts),
            op.Gather(places, owners),
            op.Pad(heights, padding),
            op.Pad(sizes, padding),
            op.Pad(ages, padding),
            op.Pad(partners - numbers, padding),
            op.Identity(owners),
        )

    apart = op.Where(rows == everyone, 1e30, distances)
    _left, _sizes, _ages, _owners, all_heights, all_sizes, all_ages, offsets, all_owners = op.Loop(
        op.Squeeze(samples), op.Constant(value_int=1) > 0, apart, ones, op.Neg(ones), everyone, body=merge
    )
    # A merge's branch is its smaller side, or of equal ones the older.
    their_sizes = op.GatherElements(all_sizes, offsets + everyone, axis=1)
    their_ages = op.GatherElements(all_ages, offsets + everyone, axis=1)
    is_older = (all_ages < their_ages) | ((all_ages == their_ages) & (offsets > 0))
    is_branch = (all_sizes < their_sizes) | ((all_sizes == their_sizes) & is_older)
    distinct = op.Where(is_branch, all_heights * op.Sqrt(op.Sqrt(op.Min(all_sizes * weight, 1.0))), -1.0)
    _values, chosen = op.TopK(op.Reshape(distinct, [-1]), count)  # ONNX puts the earlier of equals first
    _largest, order = op.TopK(op.Gather(op.Reshape(all_sizes, [-1]), chosen), count)
    merges = op.Gather(chosen, order)
    sides = op.Concat(op.Mod(merges, samples), op.Gather(op.Reshape(offsets + everyone, [-1]), merges), axis=0)
    members = op.Reshape(sides, [2, -1, 1]) == op.Gather(all_owners, op.Div(merges, samples))
    return op.Cast(members, to=FLOAT.dtype)


@torch.library.custom_op("eend_flex::branches", mutates_args=())
def _traced_branches(distances: Tensor, weight: Tensor, count: Tensor, like: Tensor) -> Tensor:
    raise NotImplementedError("this operator exists only to stand for a loop in a graph")


_traced_branches.register_fake(lambda distances, weight, count, like: torch.empty_like(like))
TRANSLATION = {
    torch.ops.eend_flex.branches.default: lambda distances, weight, count, like: _branches(distances, weight, count)
}


def ahc_in_graph(affinity: Tensor, frames: Tensor, count: int) -> Tensor:
    """For a batch of one."""
    samples, distances = affinity.shape[1], distances_of(affinity[0])
    like = affinity.new_empty(2, count - 1, samples)
    branches = _traced_branches(distances, frames / samples / FULL_FRAMES, torch.tensor([count - 1]), like)
    everything = torch.ones_like(distances[:1])
    return torch.cat([torch.stack([everything, 1 - everything]), branches], dim=1)[:, None]
