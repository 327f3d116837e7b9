"""Timing two implementations in turn, so that both meet the same load and clock speed."""

import resource
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import torch

from eend_flex.backends.onednn import Int8Linear, operators_work, to_bytes
from eend_flex.hardware.devices import has_bfloat16, has_int8

Figures = dict[str, Any]


def seconds_of(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def processor_seconds_of(action: Callable[[], object]) -> float:
    """Unlike `seconds_of`, this leaves out the time that other programs take."""
    started = time.process_time()
    action()
    return time.process_time() - started


def quartiles(values: Iterable[float]) -> dict[str, float]:
    low, median, high = np.percentile(list(values), [25, 50, 75])
    return {"median": float(median), "low": float(low), "high": float(high)}


def comparison(baseline: list[float], ours: list[float]) -> Figures:
    """Medians and quartiles of paired timings, and of their ratio."""
    ratios = quartiles(slow / fast for slow, fast in zip(baseline, ours, strict=True))
    return {"speedup": ratios, "baseline_seconds": quartiles(baseline), "seconds": quartiles(ours), "rounds": len(ours)}


def alternate(
    baseline: Callable[[], object], ours: Callable[[], object], rounds: int
) -> tuple[list[float], list[float]]:
    """Each one's times, after a round to warm up."""
    times = [(seconds_of(baseline), seconds_of(ours)) for _ in range(rounds + 1)][1:]
    return [pair[0] for pair in times], [pair[1] for pair in times]


def peak_megabytes() -> float:
    """Of this process. On Linux, ru_maxrss would count the parent that started it."""
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def matmul_peaks() -> dict[str, float]:
    """The best billions of operations a second in a large matrix product, in each type that the CPU has."""
    types = {"float32": torch.float32} | ({"bfloat16": torch.bfloat16} if has_bfloat16(torch.device("cpu")) else {})
    peaks = {}
    for name, dtype in types.items():
        matrix = torch.randn(1024, 1024, dtype=dtype)
        peaks[name] = 2 * 1024**3 / 1e9 / min(seconds_of(partial(torch.mm, matrix, matrix)) for _ in range(10))
    if has_int8(torch.device("cpu")) and operators_work(int8=True):
        layer, codes = Int8Linear(torch.randn(1024, 1024), torch.zeros(1024), None), to_bytes(torch.randn(1024, 1024))
        peaks["int8"] = 2 * 1024**3 / 1e9 / min(seconds_of(partial(layer, *codes)) for _ in range(10))
    return peaks
