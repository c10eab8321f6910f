"""The graphical lasso on the correlations of a latent Gaussian."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Convergence, Fit, Latent, Moments, RowWeights, build_fit
from robustggm.glasso._optimality import largest_useful_penalty, objective
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import MAX_SWEEPS, Descent, solve
from robustggm.inference._latent import TrustedAnswers
from robustggm.inference._trusted import Trusted
from robustggm.moments._latent import Coded, Scale, repaired
from robustggm.moments._polychoric import BOUND
from robustggm.screening._careless import screen_answers
from robustggm.screening._screen import Screen
from robustggm.storage._schema import stored


@stored("Copula")
@dataclass(frozen=True, eq=False, kw_only=True)
class Copula(Estimator):
    """`scales` says how each column enters; it is settled once, before any resampling."""

    name = "copula"
    allows_for = ("ties", "skew", "tails", "cells")
    scales: Array
    screens: bool

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return 0.9 if self.screens else 1.0

    def bind(self, sample: Sample, resampled: bool = False) -> "CopulaFitter":
        """Screen the rows, and estimate the correlations of the others."""
        return CopulaFitter(self, sample)

    def figures(self, fit: Fit) -> dict[str, Any]:
        """Return the columns of each kind, the pairs at the bound, and the size of the repair."""
        assert fit.moments.latent is not None
        raw = fit.moments.latent.correlation
        ordinal = self.scales == Scale.ORDINAL
        bounded = np.triu(np.abs(raw) >= BOUND - 1e-6, 1) & np.add.outer(
            self.scales, self.scales
        ).astype(bool)
        return {
            "screens": self.screens,
            "ordinal": np.flatnonzero(ordinal),
            "censored": np.flatnonzero(self.scales == Scale.CENSORED),
            "bounded": np.argwhere(bounded),
            "least_eigenvalue": fit.moments.latent.least_eigenvalue,
            "repair": float(np.nanmax(np.where(bounded, 0, np.abs(fit.moments.scatter - raw)))),
        }

    def penalty_of(self, fit: Fit) -> Penalty:
        """Return the penalty, which forbids an edge where there is no correlation."""
        assert fit.moments.latent is not None
        return _penalty(fit.network.lam, fit.moments.latent.correlation, self.penalize_diagonal)

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Return the verdicts that the fit was built on."""
        return fit.rows.excluded

    def trusted(self, sample: Sample, fit: Fit, screen: Screen | None) -> Trusted:
        """Return the answers of the rows that passed the screen."""
        coded = Coded(sample.take(fit.rows.kept), self.scales)
        return TrustedAnswers(coded, fit.rows.kept, fit.moments.scatter)


def _penalty(lam: float | Array, correlation: Array, penalize_diagonal: bool) -> Penalty:
    unknown = np.isnan(correlation)
    return Penalty.of(
        np.where(unknown, np.inf, lam) if unknown.any() else lam, len(unknown), penalize_diagonal
    )


class CopulaFitter(Fitter):
    """The copula estimator on one sample."""

    def __init__(self, estimator: Copula, sample: Sample) -> None:
        self.estimator = estimator
        self.screen = Screen.of(np.zeros(sample.nobs, np.int8))
        if estimator.screens:
            self.screen = screen_answers(sample, estimator.scales)
        coded = Coded(sample.take(~self.screen.flagged), estimator.scales)
        self.pair_worth = coded.worth[np.triu_indices(sample.n_variables, 1)]
        raw, tamed = coded.correlations
        self.corr, least = repaired(np.nan_to_num(tamed))
        for _ in range(5 * bool(np.isnan(tamed).any())):  # let the other pairs imply the unknown
            implied = solve(self.corr, _penalty(0.02, raw, False), 1e-3).inverse
            self.corr, least = repaired(np.where(np.isnan(tamed), implied, tamed))
        self.latent = Latent(coded.scoring, raw, [cuts[1:-1] for cuts in coded.cuts], least)
        self.sample = sample

    @property
    def lam_max(self) -> float:
        """The smallest penalty at which the graph is empty."""
        return max(largest_useful_penalty(self.corr), 1e-8)

    @property
    def eligible(self) -> Mask:
        """The rows that passed the screen."""
        return ~self.screen.flagged

    def worth(self, fit: Fit) -> float:
        """Return the worth of the weaker pairs, which are the ones that chance joins."""
        return float(np.quantile(self.pair_worth, 0.25))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve one graphical lasso."""
        estimator = self.estimator
        p = len(self.corr)
        penalty = _penalty(lam, self.latent.correlation, estimator.penalize_diagonal)
        descent = Descent(
            self.corr,
            penalty,
            previous.network.factored if previous else None,
            estimator.maxiter or MAX_SWEEPS,
        )
        precision = descent.finish(estimator.tol)
        trace = [objective(self.corr, penalty, precision)]
        return build_fit(
            lam,
            precision,
            Moments(np.zeros((1, p)), np.ones(p), self.corr, self.latent),
            RowWeights.keeping(~self.screen.flagged, excluded=self.screen),
            Convergence.of(trace, descent.residual, estimator.tol),
        )
