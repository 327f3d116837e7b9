"""Running the benchmark's rows. Unless it is quick, each has a process of its own, and so its own peak memory."""

import importlib
import logging
import multiprocessing
import os
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

from eend_flex.bench.timing import Figures, peak_megabytes
from eend_flex.hardware.devices import instruction_set
from eend_flex.hardware.host import keep_freed_memory, processor

log = logging.getLogger(__name__)

_ROWS = {
    "stream": ("inference", "the paper's model, 1 s chunk, full 100 s buffer"),
    "sweep": ("inference", "the paper's 12 cells on 150 s"),
    "train": ("training", "a step of the paper's model on 50 s chunks"),
    "shipped": ("inference", "`small`, online, on a 3-hour file, one thread"),
    "device": ("training", "the paper's model at full size on the given device: training, and a stream"),
    "scorer": ("scoring", "`eend-flex score` against md-eval"),
    "long": ("long", "30-minute conversations with a returning speaker"),
    "names": (
        "names",
        "known speakers: DER, enrolled speech with the right name, and speech given to the absent, in %",
    ),
    "refine": ("inference", "two passes on a short and a long file"),
    "serve": ("serving", "real-time streams on one core of the server, with 99 % of chunks answered within 0.5 s"),
}


def _run(name: str, *arguments: object) -> Figures:
    keep_freed_memory()  # for the baseline too
    row = getattr(importlib.import_module(f"eend_flex.bench.{_ROWS[name][0]}"), name)
    with tempfile.TemporaryDirectory(prefix="eend-flex-") as folder:
        return row(Path(folder), *arguments) | (
            {}
            if name in ("device", "scorer", "long", "names", "refine", "serve")
            else {"peak_memory_mb": peak_megabytes()}
        )


def measure(names: Sequence[str], quick: bool, inputs: dict[str, object]) -> Figures:
    """``inputs`` has the extra argument of each row that takes one."""
    if "device" not in names:  # the other rows are of the CPU
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    figures: Figures = {"hardware": processor(), "threads": torch.get_num_threads(), "torch": torch.__version__}
    figures |= {"instructions": instruction_set(), "quick": quick}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=None if quick else 1) as pool:
        for number, name in enumerate(names, 1):
            log.info("[%d/%d] %s", number, len(names), _ROWS[name][1])
            figures[name] = pool.submit(_run, name, quick, *([inputs[name]] if name in inputs else [])).result()
            if "speedup" in figures[name]:
                figures[f"{name}_speedup"] = figures[name]["speedup"]["median"]
    return figures


def _text(value: object) -> str:
    if isinstance(value, dict) and "median" in value:
        return f"{value['median']:.3g} (quartiles {value['low']:.3g} to {value['high']:.3g})"
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def describe(figures: Figures) -> str:
    lines = [
        f"{figures['hardware']}, {figures['instructions']}; {figures['threads']} thread(s); torch {figures['torch']}"
    ]
    lines += ["--quick: the inputs are tiny, and these figures mean nothing."] * figures["quick"]
    for name in filter(figures.get, _ROWS):
        lines += ["", f"{name}: {_ROWS[name][1]}"]
        lines += [f"  {key.replace('_', ' '):20} {_text(value)}" for key, value in figures[name].items()]
    return "\n".join(lines)
