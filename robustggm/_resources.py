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
_DESIGNS_AT_PEAK = 4
_MOST_COVARIATES = 10_000
_SMALL = 1e7  # bytes that are not worth asking the system about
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
    reuse_freed_memory()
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
def _machine_limit() -> int:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits, default=2**37)  # where the system does not tell, allow 128 GiB


def _memory_limit() -> int:
    """Return the least of the machine's memory and what this process may still take."""
    limits = [_machine_limit()]
    with suppress(ImportError):
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with suppress(OSError):
                    pages = Path("/proc/self/statm").read_text().split()[field]
                    cap -= int(pages) * resource.getpagesize()
                limits.append(max(cap, 0))
    return min(limits)


def require_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that needs more bytes than there are, before any are taken."""
    if needed > _SMALL and needed > (limit := _memory_limit()):
        sizes = [f"{size / 1e9:,.{int(size < 1e10)}f} GB" for size in (needed, limit)]
        raise ValueError(
            f"{what} needs about {sizes[0]} of memory, and the limit here is {sizes[1]}. {advice}"
        )


def check_memory(n_variables: int) -> None:
    """Refuse a problem whose square matrices cannot fit in memory."""
    advice = "Use fewer variables, and check that rows are observations and columns are variables."
    needed = _MATRICES_AT_PEAK * 8 * n_variables**2
    require_memory(needed, f"A fit of {n_variables} variables", advice)


def check_design(n_rows: int, n_columns: int, what: str) -> None:
    """Refuse covariates whose matrix is beyond the stated limit, or beyond memory."""
    what += f" of {n_rows:,} rows and {n_columns:,} columns"
    advice = "Use fewer covariates or levels, or subtract the groups' means beforehand."
    if n_columns > _MOST_COVARIATES:
        raise ValueError(f"{what} exceeds the limit of {_MOST_COVARIATES:,} columns. {advice}")
    require_memory(_DESIGNS_AT_PEAK * 8 * n_columns * (n_rows + n_columns), what, advice)
