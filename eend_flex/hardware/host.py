"""The hardware, and the share of it that this process was given."""

import atexit
import ctypes
import gc
import math
import os
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_PROCESS = Path("/proc/self")


def processor() -> str:
    """A description to go with measured figures."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    flags = [flag for flag in ("avx2", "avx512f", "avx512_bf16", "avx512_vnni", "amx_bf16") if f" {flag} " in text]
    return ", ".join([model[1] if model else platform.machine(), f"{os.cpu_count()} cores", *flags])


def cores() -> int:
    """How many cores this process may keep busy: the least of its affinity, its cgroups' quotas and Slurm's grant."""
    bounds = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroups("cpu"):
        quota = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(quota) == 2:
            bounds.append(math.ceil(quota[0] / quota[1]))
    return min(filter(None, [*bounds, _granted("CPUS_ON_NODE")]))


def memory_bytes() -> int:
    """The memory that this process may use: the machine's, or that of its container or job if that is less."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8 * 2**30
    return min([total, *_memory_bounds(), *_address_space()])


def collect_garbage_rarely() -> None:
    """For a process of our own. Importing torch makes many objects, and none worth collecting then or at the end."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks. By default it unmaps them, and every step faults its tensors in anew."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**30)
        mallopt(mmap_threshold, 2**30)


def _memory_bounds() -> list[int]:
    """In bytes, the limit of each cgroup that holds this process, and Slurm's, which may be enforced without one."""
    files = (folder / name for folder in _cgroups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    megabytes = _granted("MEM_PER_NODE") or _granted("MEM_PER_CPU") * _granted("CPUS_ON_NODE")
    return [number for file in files for number in _numbers(file)] + [megabytes * 2**20] * bool(megabytes)


def _address_space() -> list[int]:
    """The bytes that `ulimit -v` or `-d` leaves, where one is set."""
    limits, status, left = _text(_PROCESS / "limits"), _text(_PROCESS / "status"), []
    for name, used in (("address space", "VmSize"), ("data size", "VmData")):
        limit, size = re.search(rf"Max {name} +(\d+)", limits), re.search(rf"{used}:\s*(\d+)", status)
        left += [int(limit[1]) - 1024 * int(size[1])] if limit and size else []
    return left


def _granted(name: str) -> int:
    """A figure of the Slurm job in which this process runs, or 0. The shell of `salloc` is not on the job's node."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() and "SLURMD_NODENAME" in os.environ else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """The numbers in some cgroup files. No limit is written as ``max`` or ``-1``, and left out."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, in both versions. A limit on any of them binds."""
    rows = re.findall(r"^\d+:([^:\n]*):(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE)
    groups = {name: Path(path) for names, path in rows for name in names.split(",")}  # version 2 has no name
    mounts = re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - cgroup(2?) \S+ (\S+)$", _text(_PROCESS / "mountinfo"), re.M)
    for top, place, unified, options in mounts:
        group = groups.get("" if unified else controller)
        if group and (unified or controller in options.split(",")):
            below = group.relative_to(top) if group.is_relative_to(top) else Path()  # a container sees only its own
            yield from (place / part for part in (below, *below.parents))
