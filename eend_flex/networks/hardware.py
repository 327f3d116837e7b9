"""What this machine computes fast, found at run time."""

import ctypes
import os
import sys

import torch

from eend_flex.errors import InputError


def has_bfloat16(device: torch.device) -> bool:
    """Whether bfloat16 is native. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return _has_avx512() and _cpu_has("avx512_bf16", "_is_avx512_bf16_supported")


def _cpu_has(capability: str, older_query: str) -> bool:
    if capabilities := getattr(torch.cpu, "get_capabilities", None):
        return bool(capabilities().get(capability))
    return bool(getattr(torch.cpu, older_query, bool)())


def _has_avx512() -> bool:
    return torch.backends.mkldnn.is_available() and torch.backends.cpu.get_cpu_capability() == "AVX512"


def best_device() -> torch.device:
    """This process's GPU if there is one. Under torchrun, each process of a node gets its own."""
    if torch.cuda.is_available():
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
    return torch.device("cpu")


def choose_device(wanted: str | torch.device | None) -> torch.device:
    """The device of that name, if it works here. None or ``auto`` is the best one."""
    if wanted is None or wanted == "auto":
        return best_device()
    try:
        device = torch.device(wanted)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0][:100]
        raise InputError(f"device '{wanted}' cannot be used ({cause}); try cpu, cuda, cuda:1 or mps") from None
    return device


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks. By default it unmaps them, and every step faults its tensors in anew."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**30)
        mallopt(mmap_threshold, 2**30)


def has_int8(device: torch.device) -> bool:
    """Whether 8-bit products are native (VNNI). Without it they can overflow."""
    return device.type == "cpu" and _has_avx512() and _cpu_has("avx512_vnni", "_is_vnni_supported")


def limit_kernel_cache() -> None:
    """oneDNN keeps 1,024 compiled kernels, and a filling buffer needs new ones at every step but never the old."""
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "64")
