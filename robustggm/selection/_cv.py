"""Cross-validation of the penalty and of the number of rows kept."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import NoFitError
from robustggm._parallel import Workers
from robustggm._typing import Array, Mask, Seed
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.data._survey import is_weighted, weights_of
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit
from robustggm.moments import _complete as moments
from robustggm.moments._order import OrderStatistics, spaced_rows
from robustggm.selection._choice import Choice, best_row, search_grid
from robustggm.selection._path import Tally, fits_along, inlier_rows

# With this many variables a fit is slow, so the search asks for as few penalties as it can.
_EXPENSIVE_FROM = 100
# Each fold keeps its last fit as the start of the next, unless they need more memory than this.
_CARRIED_BYTES = 2**30


@dataclass(frozen=True, eq=False)
class _Fold:
    """A fold and its latest fit, which a worker gets and returns with each batch of penalties."""

    held_out: Mask
    fitter: Fitter | None = None
    test: Sample | None = None
    last: Fit | None = None


def _score_fold(
    estimator: Estimator, sample: Sample, scored: Sample, fold: _Fold, lams: Array, carry: bool
) -> tuple[Array, Array, Tally, _Fold]:
    """Return the held-out rows' negative log densities and the edge count, by penalty."""
    fitter = fold.fitter
    test = fold.test
    last = fold.last
    tally = Tally()
    losses = np.full((len(lams), fold.held_out.sum()), np.nan)
    edges = np.full(len(lams), np.nan)
    if fitter is None or test is None:
        try:
            fitter = estimator.bind(sample.take(~fold.held_out), resampled=True)
        except NoFitError as error:
            return losses, edges, Tally(len(lams), 0, [str(error)] * len(lams)), fold
        test = fitter.held_out(scored.take(fold.held_out))
    offsets = _missing_value_losses(test, scored)
    for i, outcome in enumerate(fits_along(fitter, lams, last)):
        if fit := tally.admit(outcome):
            losses[i] = offsets - estimator.log_density(fit, test)
            edges[i] = len(fit.network.edges)
            last = fit
    return losses, edges, tally, _Fold(fold.held_out, fitter, test, last) if carry else fold


def _missing_value_losses(test: Sample, sample: Sample) -> Array | float:
    """Return for each row the loss that its missing values would typically have added.

    A row with fewer values has a smaller loss. Adding the entropy of a Gaussian for each
    missing value puts all rows on one scale, so that trimming does not favour incomplete ones.
    """
    if not test.has_missing:
        return 0.0
    spread = OrderStatistics.of(sample.endog[spaced_rows(sample.nobs, 500)]).spread
    return np.isnan(test.endog) @ (0.5 * np.log(2 * np.pi * np.e) + np.log(spread))


def _to_score(sample: Sample, fitter: Fitter) -> tuple[Sample, Mask]:
    """Return the sample on which the folds are scored, and the rows that enter the score.

    With many covariates, the residuals from the whole sample's mean are scored instead of the
    data. A fold cannot predict the mean of a level that it has hardly seen, and that error
    would make a larger penalty look better than it is.
    """
    counted = fitter.eligible
    if sample.has_missing or not moments.covariate_df(sample.design, counted):
        return sample, counted
    fit = fitter.fit(fitter.lam_max)
    kept = fit.rows.kept & counted
    leverage = moments.leverages(sample.design, kept)[0]
    variance = np.where(kept, 1 - leverage, 1 + leverage)
    residuals = (
        moments.residuals(sample, fit.moments.coef, 1.0)
        / np.sqrt(np.maximum(variance, 1e-6))[:, None]
    )
    return Sample(residuals, np.zeros_like(sample.design), sample.names), counted & (
        variance > 1e-6
    )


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
        """Assign the rows to folds at random, keeping dependent rows together."""
        if sample.nobs < n_folds or sample.nobs * (n_folds - 1) // n_folds < 4:
            raise ValueError(
                f"{sample.nobs} rows are too few for {n_folds}-fold cross-validation. Give "
                "lam as a number, or change n_folds."
            )
        labels = dependence.folds(sample.nobs, n_folds, rng)
        return cls(sample, [labels == fold for fold in range(n_folds)], lams, workers)

    def choose_lam(self, estimator: Estimator, fitter: Fitter) -> Choice:
        """Choose the penalty by the trimmed held-out likelihood."""
        return self._choice(self._table(estimator, fitter, None))

    def choose_lam_and_h(self, candidates: Mapping[int, Estimator]) -> Choice:
        """Choose the penalty and h, scoring every h on the inliers of the smallest h.

        If each h trimmed its own score, the smallest would always win by leaving out most rows.
        """
        common_rows = None
        tables = []
        for h, estimator in sorted(candidates.items()):
            try:
                fitter = estimator.bind(self.sample)
                if common_rows is None:
                    common_rows = inlier_rows(fitter, self.sample)
                tables.append(self._table(estimator, fitter, common_rows).assign(h=h))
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

    def _table(
        self, estimator: Estimator, fitter: Fitter, common_rows: Mask | None
    ) -> pd.DataFrame:
        """Score a grid by the mean loss of `common_rows`, or without them by a trimmed mean."""
        sample = self.sample
        lam_max = fitter.lam_max
        scored_as, eligible = _to_score(sample, fitter)
        share = estimator.share
        if common_rows is not None:
            eligible = eligible & common_rows
            share = 1.0
        elif is_weighted(sample) and estimator.chooses_rows:
            # An outlier could have more than the share of the weight that is trimmed.
            eligible = eligible & inlier_rows(fitter, sample)
            share = min(share / eligible.mean(), 1.0)
        folds = [_Fold(held_out) for held_out in self.folds]
        bytes_per_fold = 3 * 8 * sample.n_variables**2 + sample.endog.nbytes
        carry = len(folds) * bytes_per_fold < _CARRIED_BYTES
        is_first = True

        def evaluate(lams: Array) -> list[dict[str, Any]]:
            nonlocal folds, is_first
            tasks = [(estimator, sample, scored_as, fold, lams, carry) for fold in folds]
            losses = np.full((len(lams), sample.nobs), np.nan)
            edges = np.empty((len(lams), len(folds)))
            # Sending a fold to another process and back costs more than its next few fits.
            for i, result in enumerate(self.workers.map(_score_fold, tasks, "CV", "threads")):
                losses[:, folds[i].held_out], edges[:, i], tally, folds[i] = result
                self.tally.add(tally)
            # A fold that fails at every penalty is dropped. If a fold fails only at some, those
            # penalties are ruled out instead, so that all scores come from the same rows.
            usable = np.isfinite(edges).any(axis=0)
            if is_first and usable.any():
                folds = list(itertools.compress(folds, np.ravel(usable)))
                edges = edges[:, usable]
            is_first = False
            scored = np.any([fold.held_out for fold in folds], axis=0) & eligible
            weights = weights_of(sample, scored)
            return [
                {
                    "lam": lam,
                    **_trimmed_mean(loss[scored], share, weights),
                    "n_edges": counts.mean(),
                }
                for lam, loss, counts in zip(lams, losses, edges)
            ]

        return search_grid(
            evaluate, self.lams, lam_max, sample, sample.n_variables >= _EXPENSIVE_FROM
        )


def _trimmed_mean(losses: Array, share: float, weights: Array | None) -> dict[str, float]:
    """Return the mean of the smallest `share` of the losses, with its standard error.

    The losses of all folds are trimmed together, because one fold can hold more than its share
    of the outliers. With sampling weights, whose mean is 1, the share is one of the weight.
    """
    if np.isnan(losses).any():
        return {"score": np.nan, "score_se": np.nan}
    order = np.argsort(losses)
    if weights is None:
        counts = np.ones(max(1, int(share * len(losses) + 1e-9)))
    else:  # the last row that counts does so with a part of its weight
        before = np.cumsum(weights[order]) - weights[order]
        counts = np.minimum(weights[order], share * len(losses) - before)
        counts = counts[counts > 0]
    kept = losses[order[: len(counts)]]
    shares = counts / counts.sum()
    with np.errstate(over="ignore", invalid="ignore"):
        mean = shares @ kept
        return {"score": mean, "score_se": np.sqrt(np.sum((shares * (kept - mean)) ** 2))}
