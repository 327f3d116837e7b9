"""Torch's devices: the number formats that one computes fast, choosing one, and saying why a GPU cannot be used."""

import logging
import os
import re
import warnings
from functools import cache

import torch

from eend_flex.errors import InputError

log = logging.getLogger(__name__)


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


def own_gpu() -> torch.device:
    """Under torchrun, each process of a node gets its own."""
    return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))


def best_device() -> torch.device:
    """This process's GPU if there is one that works."""
    return own_gpu() if torch.cuda.is_available() and _works(own_gpu()) else torch.device("cpu")


@cache
def _works(gpu: torch.device) -> bool:
    if problem := gpu_problem(gpu):
        log.warning("warning: using the CPU, because %s", problem)
    return not problem


def _run_kernel(device: torch.device) -> None:
    """Finding a GPU and allocating on it both succeed where the build has no code for it."""
    (torch.ones(2, device=device) * 2).cpu()


def _cause(error: object) -> str:
    return str(error).partition("\n")[0].partition(". ")[0][:100]


def _other_build(cuda: str) -> str:
    release, tag = torch.__version__.partition("+")[0], "cu" + cuda.replace(".", "")
    return f"install torch=={release}+{tag}, the build for CUDA {cuda} (pytorch.org/get-started has the command)"


def build_problem() -> str | None:
    """Why this torch can use no GPU on any machine, with the remedy."""
    if torch.version.cuda or torch.version.hip:
        return None
    return f"torch {torch.__version__} is built for the CPU only; {_other_build('12.6')}, or a later one for a new GPU"


def gpu_problem(gpu: torch.device) -> str | None:
    """Why no kernel runs on that GPU, with the remedy."""
    if problem := build_problem():
        return problem
    with warnings.catch_warnings(record=True) as caught:  # torch tells of an old driver only in a warning
        warnings.simplefilter("always")
        try:
            _run_kernel(gpu)
            return None
        except (RuntimeError, AssertionError) as error:
            cause, said = _cause(error), " ".join([str(error), *(str(warning.message) for warning in caught)])
    build = f"torch {torch.__version__} (CUDA {torch.version.cuda})"
    if "too old" in said or "driver version is insufficient" in said:
        needs = "CUDA 13 needs driver 580, and CUDA 12 needs 525"
        return f"the NVIDIA driver is too old for {build}: {needs}; update it, or {_other_build('12.6')}"
    if "no kernel image" in said:
        capability = torch.cuda.get_device_capability(gpu)
        remedy = _other_build("12.6" if capability < (7, 5) else "13.0")  # only 12.6 still has the P100 and V100
        return f"{build} has no kernels for the {torch.cuda.get_device_name(gpu)}; {remedy}"
    if (count := torch.cuda.device_count()) <= (gpu.index or 0):
        return f"{build} sees {count} GPUs ({cause}); check nvidia-smi, CUDA_VISIBLE_DEVICES and the job's --gres"
    return f"{build} cannot run on {gpu} ({cause}); see with nvidia-smi whether it is in use"


def device_name(device: torch.device) -> str:
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


def choose_device(wanted: str | torch.device | None) -> torch.device:
    """The device of that name, if it works here. None or ``auto`` is the best one."""
    if wanted is None or wanted == "auto":
        return best_device()
    try:
        device = torch.device(wanted)
        _run_kernel(device)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        if re.fullmatch(r"cuda(:(0|[1-9]\d?))?", str(wanted)) and (problem := gpu_problem(torch.device(wanted))):
            raise InputError(f"device '{wanted}' cannot be used: {problem}") from None
        raise InputError(f"device '{wanted}' cannot be used ({_cause(error)}); try cpu, cuda, cuda:1 or mps") from None
    return device
