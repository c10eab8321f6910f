"""Running independent tasks through joblib, with a progress bar when they take long."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from robustggm._checks import check_flag
from robustggm._resources import one_blas_thread, reuse_freed_memory

_QUIET_SECONDS = 3.0
_BATCHES_PER_WORKER = 6
_LARGEST_BATCH = 8
# Each returns a function that gives a worker some state of this process, such as a registry.
CARRIED: list[Callable[[], Callable[[], None]]] = []


def _run(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], setups: list[Callable[[], None]]
) -> list[Any]:
    for setup in setups:
        setup()
    reuse_freed_memory()
    with one_blas_thread():
        return [function(*task) for task in tasks]


@dataclass(frozen=True)
class Workers:
    """How tasks are run. What they return never depends on it."""

    n_jobs: int | None = 1
    progress: bool = True

    def __post_init__(self) -> None:
        check_flag("progress", self.progress)
        is_count = isinstance(self.n_jobs, numbers.Integral) and self.n_jobs != 0
        if not (is_count or self.n_jobs is None):
            raise ValueError(
                f"n_jobs={self.n_jobs!r} is not accepted; use a positive integer, or -1 "
                "for all cores."
            )

    def map(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[Any]:
        """Return ``function(*task)`` for each task, in order.

        Tasks travel in batches, which send their shared data once. They are dealt like
        cards, so that a list with the slowest tasks first keeps every worker busy.
        """
        from joblib import Parallel, delayed, effective_n_jobs
        from tqdm import tqdm

        count, n_workers = len(tasks), effective_n_jobs(self.n_jobs)
        if n_workers > 1:
            count = min(count, max(_BATCHES_PER_WORKER * n_workers, -(-count // _LARGEST_BATCH)))
        parallel = Parallel(self.n_jobs, batch_size=1, return_as="generator")
        setups = [pack() for pack in CARRIED]
        batches = parallel(delayed(_run)(function, tasks[i::count], setups) for i in range(count))
        results: list[Any] = [None] * len(tasks)
        quiet = not self.progress
        with tqdm(None, label, len(tasks), leave=False, delay=_QUIET_SECONDS, disable=quiet) as bar:
            for i, batch in enumerate(batches):
                results[i::count] = batch
                bar.update(len(batch))
        return results
