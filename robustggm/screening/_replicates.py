"""The screen of a replicate, started from that of the whole sample.

The scores, their regression on any covariates, the values filled in for missing ones and the
amount of shrinkage hardly vary, and are shared.
The mean, the covariance, the distances and their cutoff are those of the replicate's own rows,
so a row near the cutoff is still in some replicates and out of others.
"""

from typing import NamedTuple

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.moments._incomplete import on_one_scale
from robustggm.screening._leave_one_out import MOST_COPIES, Judge, first_copies
from robustggm.screening._outliers import test_alone
from robustggm.screening._screen import Screen


class SharedScreen(NamedTuple):
    """What replicates take from the whole sample.

    Attributes
    ----------
    rows : ndarray of shape (n, p)
        Standardized, with their missing values filled in.
    hidden : ndarray of shape (p, p)
        The covariance that missing values and ties hide in them.
    observed, labels : ndarray of shape (n,)
        Each row's number of cells, and a label that it shares with its copies.
    shrinkage : float
    screen : Screen
    is_far : ndarray of bool, shape (n,)
        The outliers that were found by their distance, and not by a rule.
    """

    rows: Array
    hidden: Array
    observed: Array
    labels: Array
    shrinkage: float
    screen: Screen
    is_far: Mask

    @classmethod
    def of(cls, scores: Sample, screen: Screen, is_far: Mask) -> "SharedScreen":
        """Score a sample with a constant mean once more, to keep the parts."""
        n, p = scores.endog.shape
        judge = Judge(scores, np.zeros((1, p)))
        judge.scores(~screen.flagged, np.full(n, np.nan))
        filled, scale, hidden = judge.filled
        return cls(
            (filled.endog - judge.coef) / scale,
            np.zeros((p, p)) if hidden is None else hidden,
            np.count_nonzero(~np.isnan(scores.endog), axis=1),
            np.arange(n) if judge.labels is None else judge.labels,
            judge.shrinkage,
            screen,
            is_far,
        )

    def of_rows(self, rows: Array) -> Screen:
        """Screen some rows, which may repeat. Verdicts that rest on a rule stay as they are."""
        reasons = self.screen.reasons[rows]
        return test_alone(_QuickJudge(self, rows), reasons == 0, reasons * ~self.is_far[rows])


class _QuickJudge:
    def __init__(self, shared: SharedScreen, rows: Array) -> None:
        self.shared = shared
        self.z = shared.rows[rows]
        self.observed = shared.observed[rows]
        self.labels = shared.labels[rows]
        self.representative = first_copies(self.labels, len(rows))
        self.n_variables = self.z.shape[1]

    def scores(self, inliers: Mask, earlier: Array) -> Array:
        """Return the cube roots of the distances, each row and its copies being left out."""
        count = np.count_nonzero(inliers)
        shrinkage = self.shared.shrinkage
        z = self.z - inliers @ self.z / count
        others = z[~inliers]
        cov = (z.T @ z - others.T @ others) / (count - 1) + self.shared.hidden
        shrunken = (1 - shrinkage) * cov + shrinkage * np.diag(cov.diagonal())
        forms = np.einsum("ij,ij->i", z @ np.linalg.inv(shrunken), z)
        copies = np.bincount(self.labels, inliers)[self.labels]
        copies = np.where(copies > MOST_COPIES, inliers, copies)
        distances = forms / np.maximum(1 - (1 - shrinkage) * copies / (count - 1) * forms, 1e-6)
        if self.observed.min() < self.n_variables:
            distances = on_one_scale(distances, self.observed, self.n_variables)
        return np.cbrt(distances)
