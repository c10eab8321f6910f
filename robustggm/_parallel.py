"""Running independent tasks through joblib, with a progress bar when they take long."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from robustggm._checks import check_flag
from robustggm._resources import one_blas_thread

_QUIET_SECONDS = 3.0


def _run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with one_blas_thread():
        return function(*arguments)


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
        """Return ``function(*task)`` for each task, in order."""
        from joblib import Parallel, delayed
        from tqdm import tqdm

        # joblib's own batching would leave a worker idle at the end of a short run.
        parallel = Parallel(self.n_jobs, batch_size=1, return_as="generator")
        results = parallel(delayed(_run)(function, task) for task in tasks)
        quiet = not self.progress
        return list(
            tqdm(results, label, len(tasks), leave=False, delay=_QUIET_SECONDS, disable=quiet)
        )
