"""What this machine computes fast, found at run time."""

import ctypes
import os
import sys

import torch


def has_bfloat16(device: torch.device) -> bool:
    """Whether bfloat16 is native. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return _has_avx512() and bool(torch.cpu._is_avx512_bf16_supported())


def _has_avx512() -> bool:
    return torch.backends.mkldnn.is_available() and torch.backends.cpu.get_cpu_capability() == "AVX512"


def best_device() -> torch.device:
    """This process's GPU if there is one. Under torchrun, each process of a node gets its own."""
    if torch.cuda.is_available():
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
    return torch.device("cpu")


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks. By default it unmaps them, and every step faults its tensors in anew."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**30)
        mallopt(mmap_threshold, 2**30)


def has_int8(device: torch.device) -> bool:
    """Whether 8-bit products are native (VNNI). Without it they can overflow."""
    return device.type == "cpu" and _has_avx512() and bool(torch.cpu._is_vnni_supported())


def limit_kernel_cache() -> None:
    """oneDNN keeps 1,024 compiled kernels, and a filling buffer needs new ones at every step but never the old."""
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "64")
