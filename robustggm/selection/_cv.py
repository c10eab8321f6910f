"""Cross-validation of the penalty and of the number of rows kept."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robustggm._checks import NoFitError
from robustggm._parallel import Workers
from robustggm._typing import Array, Mask, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator
from robustggm.selection._choice import Choice, best_row, minimize_over_grid
from robustggm.selection._path import Tally, fits_along, regular_rows


def _score_fold(
    estimator: Estimator, sample: Sample, held_out: Mask, lams: Array
) -> tuple[Array, Array, Tally]:
    """Return the held-out rows' negative log densities and the edge count, by penalty."""
    test, tally = sample.take(held_out), Tally()
    losses, edges = np.full((len(lams), test.nobs), np.nan), np.full(len(lams), np.nan)
    try:
        fitter = estimator.bind(sample.take(~held_out))
    except NoFitError as error:
        for _ in lams:
            tally.admit(error)
        return losses, edges, tally
    test = estimator.held_out(fitter, test)
    for i, outcome in enumerate(fits_along(fitter, lams)):
        if fit := tally.admit(outcome):
            losses[i], edges[i] = -estimator.log_density(fit, test), len(fit.edges)
    return losses, edges, tally


@dataclass
class CrossValidation:
    """One split of a sample into folds, on which any number of estimators are scored."""

    sample: Sample
    folds: list[Mask]
    lams: Array | None
    workers: Workers
    tally: Tally = field(default_factory=Tally)

    @classmethod
    def split(
        cls,
        sample: Sample,
        n_folds: int,
        rng: Seed,
        lams: Array | None,
        workers: Workers,
        dependence: Dependence,
    ) -> "CrossValidation":
        """Deal the rows into folds at random."""
        if sample.nobs < n_folds or sample.nobs * (n_folds - 1) // n_folds < 4:
            raise ValueError(
                f"{sample.nobs} rows are too few for {n_folds}-fold cross-validation. Give "
                "lam as a number, or change n_folds."
            )
        labels = dependence.folds(sample.nobs, n_folds, rng)
        return cls(sample, [labels == fold for fold in range(n_folds)], lams, workers)

    def choose_lam(self, estimator: Estimator) -> Choice:
        """Choose the penalty by the trimmed held-out likelihood."""
        return self._choice(self._table(estimator, None))

    def choose_lam_and_h(self, candidates: Mapping[int, Estimator]) -> Choice:
        """Choose both, scoring every h on the rows that the most cautious h does not flag.

        By its own trimmed likelihood, the smallest h would always win.
        """
        yardstick, tables = None, []
        for h, estimator in sorted(candidates.items()):
            try:
                if yardstick is None:
                    yardstick = regular_rows(estimator.bind(self.sample), self.sample)
                tables.append(self._table(estimator, yardstick).assign(h=h))
            except NoFitError as error:
                self.tally.admit(error)
        if not tables:
            raise self.tally.give_up("Cross-validation")
        table = pd.concat(tables, ignore_index=True)
        return self._choice(table[["h", *table.columns[:-1]]])

    def _choice(self, table: pd.DataFrame) -> Choice:
        row = best_row(table["score"])
        if row is None:
            raise self.tally.give_up("Cross-validation")
        return Choice("cv", f"{len(self.folds)}-fold CV", table, row, self.tally)

    def _table(self, estimator: Estimator, yardstick: Mask | None) -> pd.DataFrame:
        lam_max = estimator.bind(self.sample).lam_max
        folds = self.folds

        def evaluate(lams: Array) -> list[dict[str, Any]]:
            nonlocal folds
            losses, edges = self._run(estimator, folds, lams)
            # A fold that fails throughout is dropped. One that fails only at some
            # penalties rules those out, so that all scores are of the same rows.
            usable = np.isfinite(edges).sum(axis=0) > 0
            if folds is self.folds and usable.any():
                folds, edges = [f for f, ok in zip(folds, usable) if ok], edges[:, usable]
            scored = np.any(folds, axis=0) & (True if yardstick is None else yardstick)
            share = estimator.share if yardstick is None else 1.0
            return [
                {"lam": lam, **_trimmed_mean(loss[scored], share), "n_edges": counts.mean()}
                for lam, loss, counts in zip(lams, losses, edges)
            ]

        return minimize_over_grid(evaluate, self.lams, lam_max, self.sample)

    def _run(self, estimator: Estimator, folds: list[Mask], lams: Array) -> tuple[Array, Array]:
        """Fit every fold, in short runs of penalties, the slowest first.

        Short runs keep all workers busy whatever the number of folds.
        """
        length = 1 if self.sample.n_variables >= 100 else 10
        runs = [slice(i, i + length) for i in range(0, len(lams), length)]
        places = [(run, fold) for run in reversed(runs) for fold in range(len(folds))]
        tasks = [(estimator, self.sample, folds[fold], lams[run]) for run, fold in places]
        losses = np.full((len(lams), self.sample.nobs), np.nan)
        edges = np.empty((len(lams), len(folds)))
        for (run, fold), result in zip(places, self.workers.map(_score_fold, tasks, "CV")):
            losses[run, folds[fold]], edges[run, fold], tally = result
            self.tally.add(tally)
        return losses, edges


def _trimmed_mean(losses: Array, share: float) -> dict[str, float]:
    """Trim over all folds at once, since one fold can hold more than its share of outliers."""
    if np.isnan(losses).any():
        return {"score": np.nan, "score_se": np.nan}
    kept = np.sort(losses)[: max(1, int(share * len(losses) + 1e-9))]
    with np.errstate(over="ignore", invalid="ignore"):
        return {"score": kept.mean(), "score_se": kept.std() / np.sqrt(len(kept))}
