"""The graphical lasso on the correlations of a latent Gaussian."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import is_weighted, kish_share, relative_weights, unweighted
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Convergence, Fit, Latent, Moments, RowWeights, build_fit
from robustggm.glasso._optimality import largest_useful_penalty, objective
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._small import Solved, solve_small
from robustggm.glasso._solve import MAX_SWEEPS, Descent, solve
from robustggm.inference._estimate import Estimate
from robustggm.inference._latent import latent_estimate
from robustggm.moments._latent import Coded, Correlations, Scale
from robustggm.moments._repair import repaired
from robustggm.moments._shifted import coded_sample
from robustggm.screening._careless import screen_answers, shared_screen
from robustggm.screening._replicates import SharedScreen
from robustggm.screening._screen import Screen
from robustggm.storage._schema import stored

# The share of its rows that a pair of three-point items has as its effective sample size. The
# customary EBIC counts every row for such items, and so do we.
_USUAL_SHARE = 0.6


class _Whole(NamedTuple):
    """What replicates take from the whole sample."""

    screen: SharedScreen
    coded: Coded


class _Replicate(NamedTuple):
    """The screen of one replicate, and the positions of its rows in the whole sample."""

    screen: Screen
    rows: Array


@stored("Copula")
@dataclass(frozen=True, eq=False, kw_only=True)
class Copula(Estimator):
    """`scales` says how each column enters; it is settled once, before any resampling."""

    name = "copula"
    is_pairwise = True
    allows_for = ("ties", "skew", "tails", "cells")
    scales: Array
    screens: bool
    nearby_correlation: Array | None = None  # only replicates have these three
    whole: _Whole | None = None
    replicate: _Replicate | None = None

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return 0.9 if self.screens else 1.0

    def for_replicates(self, sample: Sample, fit: Fit) -> "Copula":
        """Let the replicates' correlations and screens start from this fit's."""
        assert fit.moments.latent is not None
        estimator = replace(self, nearby_correlation=fit.moments.latent.correlation)
        if not self.screens or fit.rows.excluded is None:
            return estimator
        coded = Coded(unweighted(sample), self.scales)
        shared = shared_screen(sample, coded, fit.rows.excluded)
        return estimator if shared is None else replace(estimator, whole=_Whole(shared, coded))

    def for_rows(self, rows: Array) -> "Copula":
        """Screen the rows of one replicate."""
        if self.whole is None:
            return self
        return replace(self, replicate=_Replicate(self.whole.screen.of_rows(rows), rows))

    def bind(self, sample: Sample, resampled: bool = False) -> "CopulaFitter":
        """Screen the rows, and estimate the correlations of the others."""
        return CopulaFitter(self, sample)

    def facts(self, fit: Fit) -> dict[str, Any]:
        """Return the columns of each kind, the pairs at the bound, and the size of the repair."""
        assert fit.moments.latent is not None
        latent = fit.moments.latent
        repair = np.abs(fit.moments.scatter - latent.correlation)
        return {
            "screens": self.screens,
            "ordinal": np.flatnonzero(self.scales == Scale.ORDINAL),
            "censored": np.flatnonzero(self.scales == Scale.CENSORED),
            "bounded": latent.bounded,
            "least_eigenvalue": latent.least_eigenvalue,
            "repair": float(np.nanmax(repair)),
        }

    def penalty_of(self, fit: Fit) -> Penalty:
        """Return the penalty, which forbids an edge where there is no correlation."""
        assert fit.moments.latent is not None
        return _penalty(fit.network.lam, fit.moments.latent, self.penalize_diagonal)

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Return the verdicts that the fit was built on."""
        return fit.rows.excluded

    def estimate(self, sample: Sample, fit: Fit, screen: Screen | None) -> Estimate:
        """Return the latent correlations of the rows that are not outliers."""
        coded = coded_sample(sample.take(fit.rows.kept), self.scales)
        if fit.rows.excluded is not None:  # the fit is of these very rows
            assert fit.moments.latent is not None
            latent = fit.moments.latent
            coded.correlations = Correlations(latent.correlation, latent.bounded)
        return latent_estimate(coded, sample.design, fit.rows.kept, fit.moments.scatter)


def _penalty(lam: float | Array, latent: Latent, penalize_diagonal: bool) -> Penalty:
    unknown = np.isnan(latent.correlation)
    if latent.penalty_weights is not None and np.ndim(lam) == 0:
        lam = lam * latent.penalty_weights
    if unknown.any():
        lam = np.where(unknown, np.inf, lam)
    return Penalty.of(lam, len(unknown), penalize_diagonal)


def _definite(pairwise: Array) -> tuple[Array, float]:
    """Return the repaired correlations, the unknown implied by the rest, and their least root."""
    unknown = np.isnan(pairwise)
    corr, least = repaired(np.nan_to_num(pairwise))
    if unknown.any():
        light = Penalty.of(np.where(unknown, np.inf, 0.02), len(corr))
        for _ in range(5):
            implied = solve(corr, light, 1e-3).inverse
            corr, least = repaired(np.where(unknown, implied, pairwise))
    return corr, least


def _penalty_weights(effective_n: Array, typical: float) -> Array | None:
    """Let the penalty grow with the standard error, for pairs with under half the typical size."""
    weights = np.sqrt(np.maximum(typical / (2 * effective_n), 1))
    np.fill_diagonal(weights, 1.0)
    return weights if (weights > 1).any() else None


def _screened(estimator: Copula, sample: Sample) -> tuple[Screen, Coded]:
    """Find the outliers and code the other rows, using whatever a replicate knows already."""
    whole, replicate = estimator.whole, estimator.replicate
    coded = None
    if whole and replicate and len(replicate.rows) == sample.nobs:  # not one of its folds
        screen = replicate.screen
        if not (sample.has_covariates or is_weighted(sample)):
            coded = whole.coded.of_rows(replicate.rows[~screen.flagged])
    elif estimator.screens:
        screen = screen_answers(sample, estimator.scales)
    else:
        screen = Screen.of(np.zeros(sample.nobs, np.int8))
    if coded is None:
        inliers = sample.take(~screen.flagged)
        coded = coded_sample(inliers, estimator.scales, estimator.nearby_correlation)
    return screen, coded


class CopulaFitter(Fitter):
    """The copula estimator on one sample."""

    def __init__(self, estimator: Copula, sample: Sample) -> None:
        self.estimator = estimator
        self.screen, coded = _screened(estimator, sample)
        self.effective_n_of_pairs = coded.effective_n[np.triu_indices(sample.n_variables, 1)]
        pairwise, bounded = coded.correlations
        self.corr, least = _definite(pairwise)
        self.coef = coded.coef
        cuts = [cuts[1:-1] for cuts in coded.cuts]
        weights = _penalty_weights(coded.effective_n, float(np.median(self.effective_n_of_pairs)))
        self.latent = Latent(coded.scoring, pairwise, cuts, least, bounded, weights)
        self.sample = sample

    @property
    def lam_max(self) -> float:
        """The smallest penalty at which the graph is empty."""
        weights = self.latent.penalty_weights
        known = np.nan_to_num(self.latent.correlation) != 0
        return max(
            largest_useful_penalty(self.corr * known / (1 if weights is None else weights)), 1e-8
        )

    @property
    def eligible(self) -> Mask:
        """The rows that passed the screen."""
        return ~self.screen.flagged

    def effective_n(self, fit: Fit) -> float:
        """Return the effective sample size of the weaker pairs, which chance is apt to join."""
        return float(np.quantile(self.effective_n_of_pairs, 0.25))

    @property
    def likelihood_share(self) -> float:
        """The share of the rows that a typical pair has, beside items with three or more points."""
        typical = float(np.median(self.effective_n_of_pairs)) / np.count_nonzero(self.eligible)
        return min(typical / _USUAL_SHARE, kish_share(relative_weights(self.sample, self.eligible)))

    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Solve one graphical lasso."""
        estimator = self.estimator
        p = len(self.corr)
        penalty = _penalty(lam, self.latent, estimator.penalize_diagonal)
        warm = previous.network.factored if previous else None
        solved = None if estimator.maxiter else solve_small(self.corr, penalty, estimator.tol, warm)
        if solved is None:
            descent = Descent(self.corr, penalty, warm, estimator.maxiter or MAX_SWEEPS)
            precision = descent.finish(estimator.tol)
            solved = Solved(precision, descent.residual, objective(self.corr, penalty, precision))
        return build_fit(
            lam,
            solved.precision,
            Moments(self.coef, np.ones(p), self.corr, self.latent),
            RowWeights.keeping(~self.screen.flagged, excluded=self.screen),
            Convergence.of([solved.objective], solved.residual, estimator.tol),
        )
