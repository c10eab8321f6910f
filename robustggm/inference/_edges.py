"""Tests of all pairs from Gaussian-like rows, with or without holes.

With enough rows they come from the unpenalized inverse. With fewer, a sparse fit is
de-sparsified by one step along the likelihood's gradient.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustggm._checks import NoFitError
from robustggm._typing import Array, Mask
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.glasso._linalg import Precision, partial_correlations
from robustggm.inference._desparsified import (
    adaptive_fit,
    can_invert,
    is_correlated,
    step_variances,
)
from robustggm.inference._information import entry_variances
from robustggm.inference._pairs import PairEstimates
from robustggm.inference._sandwich import design_effect, variance_ratios
from robustggm.moments import _complete as moments
from robustggm.moments._cells import lost_with_cells
from robustggm.moments._incomplete import complete, e_step, observed_moments
from robustggm.screening._screen import LEVEL, Screen, consistency_factor, screening_efficiency

_SINGULAR = 1e10
_LEAST_TOGETHER = 5  # rows in which a pair must be observed to be tested
_MOST_FOR_INFORMATION = 64  # variables; the information matrix has p^4 / 4 entries


class Losses(NamedTuple):
    """What setting aside good rows and cells by chance does to the rest.

    Attributes
    ----------
    factor : float
        Restores their covariance.
    efficiency : float
        What each row is then worth, if they are Gaussian.
    slope : float
        As in `Screen`, for any rows.
    cutoff : float or None
        Beyond which cells were set aside.
    """

    factor: float = 1.0
    efficiency: float = 1.0
    slope: float = 1.0
    cutoff: float | None = None

    @classmethod
    def of(cls, screen: Screen | None, p: int) -> "Losses":
        """Return those of the test of rows."""
        if screen is None or screen.obstacle:
            return cls()
        return cls(consistency_factor(1 - LEVEL, p), screening_efficiency(p), screen.slope)


class _Rows:
    """The rows that are tested, on the scale of correlations."""

    def __init__(self, sample: Sample, regular: Mask, coef: Array, losses: Losses) -> None:
        self.sample = sample
        self.regular = regular
        self.losses = losses
        self.n = int(regular.sum())
        p = sample.n_variables
        self.leverage, rank = moments.leverages(sample.design, regular)
        self.df = self.n - rank
        if self.df < 2:
            raise NoFitError("The mean leaves no degrees of freedom. Use fewer covariates.")
        if sample.has_holes:
            self.coef, self.scale = observed_moments(sample, regular, coef)
            seen = (~np.isnan(sample.endog[regular])).astype(float)
            self.together = seen.T @ seen
            self.spread = np.zeros((p, p))
            self.corr = self.refresh(np.eye(p))
        else:
            self.coef = moments.regress(sample, regular, coef)
            self.together = np.full((p, p), self.n)
            size = np.abs(
                moments.residuals(sample, self.coef, 1.0, np.flatnonzero(regular)[:99])
            ).max(axis=0)
            size[size == 0] = 1.0
            cov = moments.scatter(sample, regular, self.coef, size, self.df) * losses.factor
            self.scale = np.sqrt(cov.diagonal()) * size
            rounding = (1e-14 * np.abs(self.coef).max(axis=0, initial=0)) ** 2
            moments.check_variances(sample, self.scale**2, rounding, self.n)
            self.corr = cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))

    def refresh(self, precision: Array) -> Array:
        """Take an E-step, and return the expected covariance."""
        losses = self.losses
        expected = e_step(self.sample, self.coef, self.scale, precision, self.regular, self.df)
        self.coef = expected.coef
        self.spread = expected.of_holes
        lost = 0.0 if losses.cutoff is None else lost_with_cells(precision, losses.cutoff)
        cov = expected.of_filled * losses.factor + expected.of_holes
        return cov + np.diag(lost * self.together.diagonal() / self.n)

    def invert(self, start: Array) -> Precision | None:
        """Return the unpenalized estimate, by EM if there are holes; None if it is singular."""
        corr = start
        for _ in range(300):
            fit = Precision.from_covariance(corr)
            if fit is None or fit.matrix.diagonal().max() > _SINGULAR:
                return None
            if not self.sample.has_holes:
                return fit
            corr, before = self.refresh(fit.matrix), corr
            unit = fit.matrix.diagonal() ** -0.5
            step = (fit.matrix * unit).T @ (corr - before) @ (fit.matrix * unit)
            if np.abs(step).max() < 0.003 / np.sqrt(self.n):
                return fit
        return None

    def influence(self, precision: Array, inverted: bool) -> Iterator[tuple[Array, Array]]:
        """Yield blocks for `variance_ratios`."""
        for rows in moments.blocks(self.sample, np.flatnonzero(self.regular)):
            residuals = moments.residuals(self.sample, self.coef, self.scale, rows)
            shares = np.maximum(1 - self.leverage[rows, None], 0)
            cells = shares * ~np.isnan(residuals) if self.sample.has_holes else shares
            if self.sample.has_holes:
                complete(residuals, precision)
            u = residuals @ precision
            if inverted:  # a row has pulled the inverse towards itself
                own = np.einsum("ij,ij->i", u, residuals)[:, None] / self.df
                u /= np.sqrt(np.maximum(1 - own / np.maximum(shares, 1e-6), 0.01))
            yield u, cells


def estimate_pairs(
    sample: Sample, regular: Mask, coef: Array, dependence: Dependence, losses: Losses
) -> PairEstimates:
    """Estimate all pairs from the `regular` rows."""
    rows = _Rows(sample, regular, coef, losses)
    p = sample.n_variables
    j, k = np.triu_indices(p, 1)
    dependence = dependence.take(regular)
    effect = 1.0
    if dependence.units is not None:
        effect = design_effect(
            moments.residuals(sample, rows.coef, rows.scale, regular), dependence
        )
    worth = np.maximum(rows.together[j, k], 1) * (rows.df / rows.n / effect)
    typical = float(np.median(worth))
    lam = float(np.sqrt(np.log(p) / typical))
    converged = True
    correlated = False
    # Holes cost the inverse more than they cost one pair.
    usable = typical * (typical * effect / rows.df) ** 2
    if sample.has_holes and (p > _MOST_FOR_INFORMATION or worth.min() < p):
        usable = 0
    found = _by_inverse(rows, rows.corr, effect) if can_invert(usable, p) else None
    if found is None:
        fit, corr, converged = adaptive_fit(
            rows.corr, lam, rows.refresh if sample.has_holes else None
        )
        correlated = is_correlated(fit.matrix, typical)
        if can_invert(usable, p, correlated) and not can_invert(usable, p):
            found = _by_inverse(rows, corr, effect)
    if inverted := found is not None:
        theta, estimate, variance, partial_corr, worth = found
    else:
        theta = fit.matrix
        estimate, variance, partial_corr = _by_step(rows, theta, corr, worth, lam)

    ratios = np.full(len(j), 1 / losses.efficiency)
    if dependence.cov_type != "nonrobust":
        spare = max(rows.df - p, 8)
        expected = (spare - 1) / (spare - 3) if inverted else rows.df / (rows.df + 2)
        own = variance_ratios(rows.influence(theta, inverted), dependence, expected)
        ratios = np.maximum(ratios, own / losses.slope**2 / effect)
    tested = np.where(rows.together[j, k] >= min(_LEAST_TOGETHER, rows.n), 1.0, np.nan)
    units = tested * rows.scale[j] * rows.scale[k]
    return PairEstimates(
        estimate / units,
        np.sqrt(variance * ratios) / units,
        np.clip(partial_corr, -1 + 1e-12, 1 - 1e-12) * tested,
        np.sqrt(ratios / worth) * tested,
        0.0 if inverted else lam,
        rows.n,
        converged or inverted,
        not inverted and correlated,
    )


def _by_inverse(
    rows: _Rows, start: Array, effect: float
) -> tuple[Array, Array, Array, Array, Array] | None:
    """Return the inverse, its unbiased entries and their variances, as the Wishart law has them.

    The partial correlations and the rows that each is worth follow.
    """
    fit = rows.invert(start)
    p = len(start)
    if fit is None:
        return None
    theta = fit.matrix
    j, k = np.triu_indices(p, 1)
    size = theta[j, j] * theta[k, k] + theta[j, k] ** 2
    worth = np.full(len(j), rows.df / effect)
    if rows.sample.has_holes:
        variances = entry_variances(fit, np.isnan(rows.sample.endog[rows.regular]))
        if (
            variances is None
            or (worth := size / variances * (rows.df / rows.n / effect)).min() < p + 5
        ):
            return None
    shrink = (worth - p - 1) / worth
    variance = shrink**2 * size / (worth - p + 3)
    return theta, shrink * theta[j, k], variance, partial_correlations(theta)[j, k], worth - p


def _by_step(
    rows: _Rows, theta: Array, corr: Array, worth: Array, lam: float
) -> tuple[Array, Array, Array]:
    """De-sparsify: each pair's score is divided by the rows that observe the pair."""
    j, k = np.triu_indices(len(theta), 1)
    gain = rows.n / np.maximum(rows.together, 1)
    known = theta
    step = gain * (theta - theta @ corr @ theta)
    debiased = theta + step
    if rows.sample.has_holes:  # the mean precision of the rows' observed cells
        known = gain * (theta - theta @ rows.spread @ theta)
    variance = step_variances(theta, known, step, worth, lam)
    diagonal = np.maximum(debiased.diagonal(), theta.diagonal())
    return debiased[j, k], variance, -debiased[j, k] / np.sqrt(diagonal[j] * diagonal[k])
