"""Whether the screen of rows is steady enough for standard errors that take it as given.

Where the rows are a mixture, the screen cuts through it at another place in every sample. So a
few half-samples are screened anew, and their estimates are compared with those of the same
halves under the whole sample's verdicts.
"""

from dataclasses import replace

import numpy as np

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator
from robustggm.estimators._fit import Fit, RowWeights
from robustggm.glasso._linalg import partial_correlations
from robustggm.inference._estimate import Estimate
from robustggm.screening._screen import LEVEL, Screen

# Empirical, in standard errors. Gaussian rows with outliers stay near 0.4, and random halves of
# real tables begin to differ from about 1.2 (benchmarks/hard_cases.py).
TOO_NOISY = 1.1
_SPLITS = 3  # each gives two halves
_MOST_ROWS = 1500  # of a half
_MANY_FLAGGED = 2.7 * LEVEL  # of the rows; a screen that cuts fewer cannot move an edge far
_MOST_VARIABLES = 60  # with more, the refits are slow and the tests have little power anyway


def needs_checking(sample: Sample, screen: Screen) -> bool:
    """Tell whether the screen did more than chance, and halves have the rows to show how."""
    n, p = sample.endog.shape
    has_cut = (
        np.count_nonzero(screen.flagged) > max(_MANY_FLAGGED * n, 3) or screen.obstacle == "no bulk"
    )
    columns = p + max(sample.design.shape[1] - 1, 0)  # the variables and the covariates
    return has_cut and p <= _MOST_VARIABLES and n // 2 >= max(4 * columns, 40)


def screen_noise(
    estimator: Estimator, sample: Sample, fit: Fit, screen: Screen, fisher_se: Array
) -> Array:
    """Return by pair how far screening anew moves a half's Fisher's z, in its standard errors."""
    first, lam = estimator.first_stage(fit)
    random = np.random.default_rng(0)
    size = min(sample.nobs // 2, _MOST_ROWS)

    def fisher_z(half: Sample, verdicts: Screen | None, cells: Mask | None) -> Array:
        """Keep the whole sample's scores for the columns, so that only the verdicts differ."""
        assert verdicts is not None
        held = replace(fit, rows=RowWeights.keeping(~verdicts.flagged, cells=cells))
        return _fisher_z(first.estimate(half, held, verdicts))

    moves = []
    for _ in range(_SPLITS):
        for rows in np.sort(random.permutation(sample.nobs)[: 2 * size].reshape(2, size)):
            half = sample.take(rows)
            cells = None if fit.rows.cells is None else fit.rows.cells[rows]
            try:
                anew = first.bind(half, resampled=True).fit(lam)
                after = fisher_z(half, first.screen(half, anew), anew.rows.cells)
                moves.append(after - fisher_z(half, screen.take(rows), cells))
            except NoFitError:
                continue
    if not moves:
        return np.zeros(len(fisher_se))
    se_of_half = fisher_se * np.sqrt(sample.nobs / size)
    return np.nan_to_num(np.sqrt(np.mean(np.square(moves), axis=0)) / se_of_half)


def _fisher_z(estimate: Estimate) -> Array:
    cov = estimate.covariance
    p = len(cov)
    partial_corr = partial_correlations(np.linalg.inv(cov + 1e-8 * np.eye(p)))
    return np.arctanh(np.clip(partial_corr[np.triu_indices(p, 1)], -0.999999, 0.999999))
