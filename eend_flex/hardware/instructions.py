"""The number formats that a processor computes fast."""

import os

import torch


def has_bfloat16(device: torch.device) -> bool:
    """Whether bfloat16 is native. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return _vectors() == "AVX512" and _cpu_has("avx512_bf16", "_is_avx512_bf16_supported")


def has_int8(device: torch.device) -> bool:
    """Whether 8-bit products are faster than float32's."""
    return device.type == "cpu" and has_wide_vectors()


def has_wide_vectors() -> bool:
    """Whether oneDNN is there, with AVX2 or better."""
    return _vectors() in ("AVX2", "AVX512")


def _cpu_has(capability: str, older_query: str) -> bool:
    if capabilities := getattr(torch.cpu, "get_capabilities", None):
        return bool(capabilities().get(capability))
    return bool(getattr(torch.cpu, older_query, bool)())


def _vectors() -> str | None:
    return torch.backends.cpu.get_cpu_capability() if torch.backends.mkldnn.is_available() else None


def instruction_set() -> str:
    """What torch uses on this CPU, to state beside a timing."""
    return torch.backends.cpu.get_cpu_capability() + " with bfloat16" * has_bfloat16(torch.device("cpu"))


def limit_kernel_cache() -> None:
    """oneDNN keeps 1,024 compiled kernels, and a filling buffer needs new ones at every step but never the old."""
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(name, "64")
