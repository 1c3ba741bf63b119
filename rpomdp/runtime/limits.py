"""How many cores and how much memory the machine gives this process."""

import math
import os

from rpomdp.runtime import cgroups


def cores() -> int:
    """Those that the process may run on, or fewer under a CPU quota, which is rounded up."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, cgroups.cpu_quota()))


def total_memory() -> int:
    """The machine's bytes, or the limit of a control group if that is lower."""
    import psutil  # a saved policy's agent runs without it

    limits = [allowance.limit for allowance in cgroups.memory_allowances()]
    return int(min([psutil.virtual_memory().total, *limits]))


def free_memory() -> int:
    """How many more bytes the machine, the control groups and the address-space limit allow."""
    import psutil  # a saved policy's agent runs without it

    process = psutil.Process()
    own = process.memory_info()
    spare = [psutil.virtual_memory().available]
    spare += [limit - max(used, own.rss) for limit, used in cgroups.memory_allowances()]
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        spare.append(space - own.vms)
    return max(int(min(spare)), 0)
