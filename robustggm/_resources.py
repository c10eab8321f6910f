"""What a fit may take from the machine: threads and memory."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_MATRICES_AT_PEAK = 7
_lock = threading.Lock()
_users = 0
_limit: Any = None


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread, restoring the setting when the last user leaves.

    Rounding then does not depend on the number of workers, workers do not
    oversubscribe the cores, and the thread pools of numpy and scipy do not spin
    against each other between the many small calls of a fit.
    """
    global _users, _limit
    with _lock:
        if _users == 0:
            _limit = _controller().limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.restore_original_limits()


@functools.cache
def reuse_freed_memory() -> None:
    """Keep a run of small fits from returning its memory to the system after each one.

    glibc keeps up to twice the largest block that it has seen freed, if that is below
    32 MB. A fresh worker has seen none, and spends a fifth of its time on page faults.
    """
    np.empty(30_000_000, np.uint8)


@functools.cache
def _memory_limit() -> int:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=2**37)  # where the system does not tell, allow 128 GiB


def check_memory(n_variables: int) -> None:
    """Refuse a problem whose square matrices cannot fit in this machine's memory."""
    needed = _MATRICES_AT_PEAK * 8 * n_variables**2
    if needed > _memory_limit():
        raise ValueError(
            f"A fit of {n_variables} variables needs about {needed / 1e9:,.0f} GB of "
            f"memory, and the limit here is {_memory_limit() / 1e9:,.0f} GB. Use fewer "
            "variables, and check that rows are observations and columns are variables."
        )
