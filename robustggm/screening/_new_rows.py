"""The outlier test of rows that were not fitted.

A fitted row is scored by the inliers other than itself. A new row is scored by all of them, so both
kinds of score follow the same law, and that law is estimated from the fitted rows alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import complete, observed_moments, on_one_scale
from robustggm.screening._leave_one_out import Judge
from robustggm.screening._outliers import fit_law
from robustggm.screening._screen import Reason, Screen
from robustggm.screening._tied import normal_scores


class NewRowTest:
    """Tests new rows against the inliers of a sample, each as if it were the only one."""

    def __init__(self, sample: Sample, screen: Screen) -> None:
        has_cells = np.asarray(~np.isnan(sample.endog).all(axis=1))
        self.sample = sample = sample.take(has_cells)
        screen = screen.take(has_cells)
        self.inliers = inliers = ~screen.flagged
        self.judge = judge = Judge(sample, observed_moments(sample, inliers, check=False)[0])
        scores = judge.scores(inliers, np.full(sample.nobs, np.nan))
        was_scored = np.isin(screen.reasons, (Reason.NONE, Reason.FAR, Reason.PATTERN))
        reference = was_scored & np.isfinite(scores) & judge.representative
        if np.count_nonzero(reference & inliers) < 3:
            raise NoFitError("The fit has too few rows to test others by. Use fewer covariates.")
        self.law = fit_law(scores[reference], inliers[reference], sample.n_variables)
        self.largest_inlier = float(scores[reference & inliers].max())

        filled, self.scale, hidden = judge.filled
        residual_df = int(inliers.sum()) - moments.gram_inverse(sample.design, inliers)[1]
        corr = moments.scatter(filled, inliers, judge.coef, self.scale, max(residual_df, 2))
        corr = corr if hidden is None else corr + hidden
        identity = np.eye(len(corr))
        self.precision = np.linalg.inv((1 - judge.shrinkage) * corr + judge.shrinkage * identity)

    def scores(self, new: Sample) -> Array:
        """Return the cube root of each row's distance, as `Judge` does for an outlier."""
        values = new.endog.copy()
        for j in np.flatnonzero(self.judge.tied):
            values[:, j] = as_if_added(normal_scores, self.sample.endog[:, j], values[:, j])
        residuals = moments.residuals(replace(new, endog=values), self.judge.coef, self.scale)
        inverse_gram = moments.gram_inverse(self.sample.design, self.inliers)[0]
        leverage = np.einsum("ij,ij->i", new.design @ inverse_gram, new.design)
        distances = complete(residuals, self.precision).distances / (1 + leverage)
        observed = np.count_nonzero(~np.isnan(values), axis=1)
        return np.cbrt(self._on_one_scale(np.minimum(distances, 1e300), observed))

    def pvalues(self, scores: Array) -> Array:
        """Return the chance of a good row with a greater score."""
        return stdtr(self.law.df, (self.law.centre - scores) / self.law.spread)

    def _on_one_scale(self, distances: Array, observed: Array) -> Array:
        """Allow for missing cells, by the factor of the fitted rows and not that of the new ones.

        That factor is a median, so a majority of typical rows fixes it.
        """
        n, p = len(distances), self.sample.n_variables
        typical = np.full(n + 1, self.law.centre**3)
        counts = np.r_[observed, np.full(n + 1, p)]
        return on_one_scale(np.r_[distances, typical], counts, p)[:n]


def as_if_added(
    score: Callable[[Array], Array], column: Array, new: Array, usual: Mask | None = None
) -> Array:
    """Return what each new value would get from `score`, were it the only one added to a column.

    Within the range of the `usual` cells, by default all, that is read between their scores.
    """
    usual = ~np.isnan(column) if usual is None else usual & ~np.isnan(column)
    values, first = np.unique(column[usual], return_index=True)
    scores = np.interp(new, values, score(column)[usual][first])
    for value in np.unique(new[(new < values[0]) | (new > values[-1])]):
        scores[new == value] = score(np.append(column, value))[-1]
    return scores
