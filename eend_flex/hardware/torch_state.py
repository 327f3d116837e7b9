"""Running torch the same way whatever the calling program has set, and leaving its settings as they were."""

import contextlib
import multiprocessing
import os
import threading
from collections.abc import Iterator

import torch


class _Process:
    """The caller's settings, kept while any thread is inside `isolated`."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.inside = 0
        self.threads = 1
        self.dtype = torch.float32
        self.forked = False

    def after_fork(self) -> None:
        if self.inside:  # those threads do not exist in the child
            torch.set_default_dtype(self.dtype)
        self.lock, self.inside, self.forked = threading.Lock(), 0, True


_process, _thread = _Process(), threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.after_fork)


def _may_use_threads() -> bool:
    """Only on request, as at these sizes they mostly spin; and never after a fork, which OpenMP does not survive."""
    return "OMP_NUM_THREADS" in os.environ and not _process.forked and multiprocessing.parent_process() is None


@contextlib.contextmanager
def _plain_settings() -> Iterator[None]:
    with _process.lock:
        threads = torch.get_num_threads()
        if not _process.inside:
            _process.threads, _process.dtype = threads, torch.get_default_dtype()
            if _process.dtype != torch.float32:
                torch.set_default_dtype(torch.float32)
        _process.inside += 1
        threads = max(threads, _process.threads)  # a new thread inherits the 1 that another has just set
        if limited := threads > 1 and not _may_use_threads():
            torch.set_num_threads(1)
    try:
        yield
    finally:
        with _process.lock:
            _process.inside -= 1
            if limited:
                torch.set_num_threads(threads)
            if not _process.inside and _process.dtype != torch.float32:
                torch.set_default_dtype(_process.dtype)


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """One thread, new tensors in float32 on the CPU, and no autocast. Nested uses cost nothing."""
    if getattr(_thread, "inside", False):
        yield
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(_plain_settings())
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        for kind in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(kind, enabled=False))
        _thread.inside = True
        stack.callback(setattr, _thread, "inside", False)
        yield
