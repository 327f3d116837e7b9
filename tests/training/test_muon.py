import copy

import pytest
import torch

from eend_flex.training import optimizers


def descend(optimizer, matrices, steps):
    for step in steps:
        for matrix in matrices:
            matrix.grad = torch.randn(matrix.shape, generator=torch.Generator().manual_seed(step))
        optimizer.param_groups[0]["lr"] = 0.01
        optimizer.step()


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="needs torch's own Muon to compare with")
def test_it_goes_on_from_the_state_of_torchs_muon_with_the_same_steps():
    theirs = [torch.nn.Parameter(torch.ones(shape)) for shape in ((6, 20), (20, 6))]
    reference = torch.optim.Muon(theirs, weight_decay=0.1, adjust_lr_fn="match_rms_adamw")
    descend(reference, theirs, range(3))
    ours, before = copy.deepcopy(theirs), copy.deepcopy(theirs)
    optimizer = optimizers.Muon(ours, 0.1)
    optimizer.load_state_dict(copy.deepcopy(reference.state_dict()))
    descend(reference, theirs, range(3, 6))
    descend(optimizer, ours, range(3, 6))
    for found, wanted, start in zip(ours, theirs, before, strict=True):
        assert (found - wanted).norm() < 0.05 * (wanted - start).norm()


@pytest.mark.parametrize(("native", "dtype"), [(False, torch.float32), (True, torch.bfloat16)])
def test_bfloat16_is_used_only_where_it_is_native(monkeypatch, native, dtype):
    monkeypatch.setattr(optimizers, "has_bfloat16", lambda device: native)
    result = optimizers.orthogonalised(torch.randn(30, 8, generator=torch.Generator().manual_seed(0)))
    assert result.dtype == dtype
    assert torch.linalg.svdvals(result.float()).sub(1).abs().max() < 0.35
