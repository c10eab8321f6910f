"""The extended Bayesian information criterion."""

from typing import Any

import numpy as np

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fit
from robustggm.selection._choice import Choice, best_row, minimize_over_grid
from robustggm.selection._path import Tally, fits_along


def ebic(fit: Fit, gamma: float) -> float:
    """Return -2 llf + |E| (log n + 4 gamma log p), with n the rows that count."""
    price = np.log(fit.count) + 4 * gamma * np.log(len(fit.scale))
    return float(-2 * fit.llf + len(fit.edges) * price)


def choose_by_ebic(
    estimator: Estimator, sample: Sample, lams: Array | None, gamma: float
) -> Choice:
    """Choose the penalty with the lowest EBIC."""
    fitter, tally = estimator.bind(sample), Tally()

    def evaluate(grid: Array) -> list[dict[str, Any]]:
        fits = map(tally.admit, fits_along(fitter, grid))
        return [
            {
                "lam": lam,
                "score": ebic(fit, gamma) if fit else np.nan,
                "n_edges": len(fit.edges) if fit else np.nan,
            }
            for lam, fit in zip(grid, fits)
        ]

    lam_max = fitter.lam_max
    table = minimize_over_grid(evaluate, lams, lam_max, sample)
    row = best_row(table["score"])
    if row is None:
        raise tally.give_up("EBIC")
    return Choice("ebic", f"EBIC, gamma={gamma:g}", table, row, tally)
