"""An unpenalized fit of a graph to all the rows and cells that a first fit does not set aside.

The graph is given, or chosen by a concave penalty. Nothing here asks which model it is: the
first estimator supplies its outliers and its `Estimate`.
"""

from dataclasses import dataclass, replace

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._contract import Estimator, Fitter
from robustggm.estimators._fit import Fit, RowWeights, build_fit
from robustggm.estimators._graph_em import fit_graph_to
from robustggm.estimators._softened import covariance_to_choose_from
from robustggm.glasso._penalty import Penalty
from robustggm.inference._desparsified import adaptive_fit
from robustggm.inference._estimate import Estimate
from robustggm.screening._screen import Screen
from robustggm.storage._schema import stored
from robustggm.structure._concave import choose_graph
from robustggm.structure._graph import graph_penalty

_ROUNDING_EXPONENT = 0.5  # empirical; see `_rounding_inflation`


@stored("Refit")
@dataclass(frozen=True, eq=False, kw_only=True)
class Refit(Estimator):
    """The whole procedure: fit `first` at `first_lam`, test the rows, fit a graph.

    Attributes
    ----------
    graph : ndarray of bool, or None
        None has it chosen.
    efficiency : float
        The share of `Estimate.effective_n` that the tests of pairs found the rows to have.
        Replicates hold it fixed.
    is_from_these_rows : bool
        Whether the graph was chosen on the rows that it is fitted to.
    """

    name = "refit"
    first: Estimator
    first_lam: float | Array
    graph: Mask | None
    efficiency: float = 1.0
    is_from_these_rows: bool = True

    @property
    def base(self) -> Estimator:
        """The estimator that judges the rows and cells."""
        return self.first

    @property
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""
        return self.first.share

    @property
    def structure(self) -> str:
        """What makes the graph."""
        return "concave" if self.graph is None else "given"

    def first_stage(self, fit: Fit) -> tuple[Estimator, float | Array]:
        """Return the first estimator and its penalty."""
        return self.first, self.first_lam

    def penalty_of(self, fit: Fit) -> Penalty:
        """Return the penalty that forbids all pairs outside the graph."""
        return graph_penalty(fit.network.precision != 0 if self.graph is None else self.graph)

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Return the verdicts that the fit was built on."""
        return fit.rows.excluded

    def estimate(self, sample: Sample, fit: Fit, screen: Screen | None) -> Estimate:
        """Return the moments of the first estimator's inliers."""
        return self.first.estimate(sample, fit, screen)

    def for_replicates(self, sample: Sample, fit: Fit) -> "Refit":
        """Spare the first fit what it does not need."""
        first_fit = self.first.bind(sample).fit(self.first_lam)
        return replace(self, first=self.first.for_replicates(sample, first_fit))

    def for_rows(self, rows: Array) -> "Refit":
        """Pass the rows on to the first estimator."""
        return replace(self, first=self.first.for_rows(rows))

    def bind(self, sample: Sample, resampled: bool = False) -> "RefitFitter":
        """Make the first fit, and test the rows."""
        fit = self.first.bind(sample, resampled).fit(self.first_lam)
        screen = self.first.screen(sample, fit)
        return RefitFitter(self, sample, fit, screen, self.estimate(sample, fit, screen))

    def finish(self, fit: Fit, sample: Sample) -> Fit:
        """Add the distances, and where cells are left out, the likelihood of the others."""
        counted = sample if fit.rows.cells is None else sample.without(fit.rows.cells)
        if counted.has_missing and not self.first.is_pairwise:
            log_density = self.log_density(fit, counted)[fit.rows.kept].mean()
            fit = replace(fit, deviance=-2 * float(log_density + np.log(fit.moments.scale).sum()))
        return super().finish(fit, sample)


class RefitFitter(Fitter):
    """The refit on one sample. It has no penalty of its own to vary."""

    def __init__(
        self,
        estimator: Refit,
        sample: Sample,
        first: Fit,
        screen: Screen | None,
        estimate: Estimate,
    ) -> None:
        self.estimator = estimator
        self.sample = sample
        self.first = first
        self.screen = screen
        self.estimate = estimate

    @property
    def lam_max(self) -> float:
        """No penalty empties this graph."""
        return np.inf

    def fit(self, lam: float | Array = 0.0, previous: Fit | None = None) -> Fit:
        """Choose the graph unless it is given, and fit it by maximum likelihood."""
        estimate = self.estimate
        graph = self.estimator.graph
        threshold = 0.0
        precision = None
        if graph is None:
            steady = covariance_to_choose_from(
                self.estimator.first, self.sample, self.first, self.screen, estimate
            )
            graph, threshold, precision = choose_graph(steady, self._effective_n())
        fitted, convergence = fit_graph_to(estimate, graph, self.estimator.tol, precision)

        scale = estimate.scale * np.sqrt(estimate.likelihood_factor)
        moments = replace(
            self.first.moments, coef=fitted.next_coef, scale=scale, scatter=fitted.covariance
        )
        cells = self.first.rows.cells
        rows = RowWeights.keeping(estimate.inliers, excluded=self.screen, cells=cells)
        return build_fit(threshold, fitted.precision, moments, rows, convergence)

    def _effective_n(self) -> Array:
        """Return each pair's effective sample size; 0 if it has no test, or is forbidden."""
        p = self.sample.n_variables
        j, k = np.triu_indices(p, 1)
        by_pair = self.estimator.efficiency * self.estimate.effective_n * self.estimate.testable
        rows = np.full((p, p), max(by_pair.max(), 1.0))
        rows[j, k] = rows[k, j] = by_pair
        if self.estimate.is_regularized:
            inflation = _rounding_inflation(self.estimate, float(np.median(rows)))
            rows /= np.outer(inflation, inflation)
        is_forbidden = np.isinf(self.estimator.first_lam) & ~np.eye(p, dtype=bool)
        return np.where(is_forbidden, 0.0, rows)


def _rounding_inflation(estimate: Estimate, n: float) -> Array:
    """Return the factor by which each variable raises the variance of its partial correlations.

    Rounding errors of the variances v do not cancel in the residual of a variable given the others.
    If independent, they raise its variance by the share sum_k Theta_jk^2 v_k / Theta_jj, of which
    the effective sample size allows for v_j. Nearly dependent items are rounded alike, so only the
    root of that factor is taken. That is empirical: the whole factor loses many true edges.
    """
    assert estimate.rounding is not None
    precision = adaptive_fit(estimate.covariance, max(n, 1.0)).precision.matrix
    of_residuals = precision**2 @ estimate.rounding / precision.diagonal()
    return np.asarray(((1 + of_residuals) / (1 + estimate.rounding)) ** _ROUNDING_EXPONENT)
