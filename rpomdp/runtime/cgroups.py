"""The limits of this process's Linux control groups, as SLURM, systemd and Docker set them.

A limit binds all below it, so each group counts from the process's own up to the mount, in both
versions of the interface. What is missing or unreadable is no limit.
"""

import functools
import math
import os
import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_ROOT = Path("/")
# Past memory.high a process is not killed, but slowed almost to a halt.
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
_MEMORY_USES = ("memory.current", "memory.usage_in_bytes")


class Allowance(NamedTuple):
    """A group's memory limit, and what its processes hold that the system cannot take back."""

    limit: int
    used: int


def memory_allowances() -> list[Allowance]:
    found = []
    for group in _groups("memory"):
        lines = _read(group / "memory.stat").splitlines()
        stat = {name: _numbers(text) for name, _, text in (line.partition(" ") for line in lines)}
        limits = [limit for name in _MEMORY_LIMITS for limit in _numbers(_read(group / name))]
        limits += stat.get("hierarchical_memory_limit", [])  # version 1 tells of hidden ancestors
        if limits:
            used = sum(use for name in _MEMORY_USES for use in _numbers(_read(group / name)))
            for name in ("active_file", "inactive_file"):  # the page cache gives way
                used -= sum(stat.get(f"total_{name}", stat.get(name, [])))
            found.append(Allowance(min(limits), max(used, 0)))
    return found


def cpu_quota() -> float:
    """How many cores' worth of time the process may use; infinite if there is no quota."""
    least = math.inf
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match _numbers(" ".join(_read(group / name) for name in names)):
                case [quota, period] if quota and period:
                    least = min(least, quota / period)
    return least


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _numbers(text: str) -> list[int]:
    """Leaves out ``max`` and -1, which stand for no limit."""
    return [int(word) for word in text.split() if word.isdecimal()]


def _groups(controller: str) -> list[Path]:
    return _locate(_ROOT, _read(_ROOT / "proc/self/cgroup"), controller)


@functools.cache  # a host of containers has thousands of mounts
def _locate(root: Path, membership: str, controller: str) -> list[Path]:
    """The folders of the process's group and of its ancestors."""
    entries = re.findall(r"^\d+:([^:\n]*):(/.*)$", membership, re.MULTILINE)
    paths = {name: PurePosixPath(path) for names, path in entries for name in names.split(",")}
    hierarchy = controller if controller in paths else ""  # version 2 names no controllers
    if hierarchy not in paths:
        return []
    own, mounts = paths[hierarchy], _mounts(root, hierarchy)
    folders = []
    for top, point in mounts:
        if own.is_relative_to(top) and ".." not in (below := own.relative_to(top)).parts:
            folders += [point / path for path in (below, *below.parents)]
    # Some containers name the group as the host does, and mount only that group.
    return folders or [point for _, point in mounts]


def _mounts(root: Path, hierarchy: str) -> list[tuple[str, Path]]:
    """For each mount of the hierarchy, the group at its top, and its folder."""
    pattern = r"^(?:\S+ ){3}(\S+) /(\S*) .* - (cgroup2?) \S* (\S+)$"
    table = re.findall(pattern, _read(root / "proc/self/mountinfo"), re.MULTILINE)
    return [
        (_unescaped(top), root / _unescaped(point))
        for top, point, kind, options in table
        if (hierarchy in options.split(",") if hierarchy else kind == "cgroup2")
    ]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
