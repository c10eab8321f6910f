"""The extended Bayesian information criterion."""

from typing import Any

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import kish_share, relative_weights
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit
from robustggm.selection._choice import Choice, best_row, search_grid
from robustggm.selection._path import Tally, fits_along, inlier_rows


def ebic(fit: Fit, gamma: float, share: float = 1.0) -> float:
    """Return -2 llf + E (log n + 4 gamma log p), for a fit with E edges.

    `share` is the effective sample size as a share of the fitted rows. It multiplies both n and
    the log-likelihood.
    """
    per_edge = _edge_penalty(max(share * fit.rows.count, 2), fit.n_variables, gamma)
    return -2 * share * fit.llf + len(fit.network.edges) * per_edge


def _on_common_rows(
    estimator: Estimator, fit: Fit, sample: Sample, rows: Mask, gamma: float
) -> float:
    """Return the EBIC of the given rows, after rescaling the precision matrix to suit them.

    Trimming inflates the precision matrix. The multiple of it that has the highest likelihood
    makes the mean squared distance per observed value equal to 1.
    """
    p = sample.n_variables
    weights = relative_weights(sample, rows)[rows]
    weights = weights * kish_share(weights)  # they now add up to the effective sample size
    count = float(weights.sum())
    distances = fit.rows.distances[rows]
    cells = count * p
    constant = count * (np.log(2 * np.pi * fit.moments.scale**2).sum() - fit.network.logdet)
    if sample.has_missing:
        cells = weights @ np.count_nonzero(~np.isnan(sample.endog[rows]), axis=1)
        constant = weights @ (-2 * estimator.log_density(fit, sample)[rows] - distances)
    deviance = constant + cells * (1 + np.log(weights @ distances / cells))
    return float(deviance + len(fit.network.edges) * _edge_penalty(count, p, gamma))


def _edge_penalty(count: float, p: int, gamma: float) -> float:
    """Return what each edge adds to the EBIC of `count` rows."""
    return float(np.log(count) + 4 * gamma * np.log(p))


def choose_by_ebic(
    estimator: Estimator, fitter: Fitter, sample: Sample, lams: Array | None, gamma: float
) -> Choice:
    """Choose the penalty with the lowest EBIC.

    A trimmed fit keeps different rows at each penalty, so its likelihoods are not comparable.
    The empty graph, for one, looks too good because it trims the rows that are extreme on a
    common factor. All fits are therefore scored on the same inliers.
    """
    tally = Tally()
    rows = inlier_rows(fitter, sample) if estimator.chooses_rows else None

    def score(fit: Fit) -> float:
        return (
            ebic(fit, gamma, fitter.likelihood_share)
            if rows is None
            else _on_common_rows(estimator, fit, sample, rows, gamma)
        )

    def evaluate(grid: Array) -> list[dict[str, Any]]:
        fits = map(tally.admit, fits_along(fitter, grid))
        return [
            {
                "lam": lam,
                "score": score(fit) if fit else np.nan,
                "n_edges": len(fit.network.edges) if fit else np.nan,
            }
            for lam, fit in zip(grid, fits)
        ]

    lam_max = fitter.lam_max
    table = search_grid(evaluate, lams, lam_max, sample)
    row = best_row(table["score"])
    if row is None:
        raise tally.give_up("EBIC")
    return Choice("ebic", f"EBIC, gamma={gamma:g}", table, row, tally)
