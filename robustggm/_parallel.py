"""Running independent tasks through joblib, with a progress bar when they take long."""

import numbers
import os
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from robustggm._options import check_flag, warn
from robustggm._progress import silence, stage
from robustggm._resources import one_blas_thread

_BATCHES_PER_WORKER = 6
_LARGEST_BATCH = 8
# Each returns a function that gives a worker some state of this process, such as a registry.
CARRIED: list[Callable[[], Callable[[], None]]] = []


def _run(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
    with one_blas_thread(), silence():
        return [function(*task) for task in tasks]


def _run_away(
    home: tuple[int, str], setups: Any, function: Any, tasks: Sequence[tuple[Any, ...]]
) -> tuple[list[Any], list[tuple[str, type[Warning]]]]:
    """Run tasks as they would run at home, and return their warnings with their results."""
    if home == _place():  # a thread, which shares the registry and the warnings' filters
        return _run(function, tasks), []
    for setup in setups:
        setup()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return _run(function, tasks), [(str(w.message), w.category) for w in caught]


def _place() -> tuple[int, str]:
    return os.getpid(), platform.node()


def _call(job: Callable[[], Any]) -> Any:
    return job()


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
        self,
        function: Callable[..., Any],
        tasks: Sequence[tuple[Any, ...]],
        label: str,
        prefer: str | None = None,
    ) -> list[Any]:
        """Return ``function(*task)`` for each task, in order.

        Tasks travel in batches, which send their shared data once. They are dealt like
        cards, so that a list with the slowest tasks first keeps every worker busy.
        `prefer` is joblib's hint, which yields to a backend that the user has chosen.
        """
        results: list[Any] = [None] * len(tasks)
        with stage(label, self.progress, len(tasks)) as bar:
            for places, batch in self._batches(function, tasks, prefer):
                results[places] = batch
                bar.advance(len(batch))
        return results

    def _batches(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], prefer: str | None
    ) -> Iterator[tuple[slice, list[Any]]]:
        import joblib

        n_workers = 1 if self.n_jobs == 1 else joblib.effective_n_jobs(self.n_jobs)
        if n_workers == 1:
            yield from ((slice(i, i + 1), _run(function, [task])) for i, task in enumerate(tasks))
            return
        most = max(_BATCHES_PER_WORKER * n_workers, -(-len(tasks) // _LARGEST_BATCH))
        count = min(len(tasks), most)
        away = partial(_run_away, _place(), [pack() for pack in CARRIED], function)
        jobs = (joblib.delayed(away)(tasks[i::count]) for i in range(count))
        try:
            parallel = joblib.Parallel(
                self.n_jobs, batch_size=1, prefer=prefer, return_as="generator"
            )
        except ValueError:  # such a backend returns all at once, and may not pickle lambdas
            parallel = joblib.Parallel(self.n_jobs)
            wrap = joblib.wrap_non_picklable_objects
            whole = (wrap(partial(away, tasks[i::count]), False) for i in range(count))
            jobs = (joblib.delayed(_call)(job) for job in whole)
        for i, (batch, caught) in enumerate(parallel(jobs)):
            for message, category in caught:
                warn(message, category)
            yield slice(i, None, count), batch
