"""How selection and resampling ask any estimator for a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import kish_share, relative_weights
from robustggm.estimators._fit import Fit
from robustggm.glasso._linalg import Precision
from robustggm.glasso._penalty import Penalty
from robustggm.inference._estimate import Estimate
from robustggm.inference._gaussian import gaussian_estimate
from robustggm.inference._losses import Losses
from robustggm.screening._screen import Screen
from robustggm.solvers._given_starts import given_start

_ROUGH_TURNS = 10  # of EM, in a fit that only chooses the rows to start a test from
_PLENTY = 5  # rows per variable


class Fitter(ABC):
    """An estimator tied to one sample, with all that does not depend on the penalty done."""

    sample: Sample

    @property
    @abstractmethod
    def lam_max(self) -> float:
        """About the smallest penalty at which the graph is empty."""

    @abstractmethod
    def fit(self, lam: float | Array, previous: Fit | None = None) -> Fit:
        """Fit at one penalty, warm-started from this fitter's previous fit."""

    @property
    def eligible(self) -> Mask:
        """The rows that were not set aside before any fit."""
        return np.ones(self.sample.nobs, bool)

    @property
    def likelihood_share(self) -> float:
        """The effective sample size as a share of the rows; it scales the log-likelihood."""
        return kish_share(relative_weights(self.sample, self.eligible))

    def effective_n(self, fit: Fit) -> float:
        """Return the Gaussian rows that would tell as much as these do of a typical pair."""
        return fit.rows.count * kish_share(relative_weights(self.sample, fit.rows.kept))

    def held_out(self, sample: Sample) -> Sample:
        """Return other rows as cross-validation scores them."""
        return sample

    def emptying_penalty(self, lam: float) -> float:
        """Raise a first guess until the graph is empty, under the weights that it leads to."""
        for _ in range(20):
            fit = self.fit(lam)
            if len(fit.network.edges) == 0:
                break
            lam *= max(1.02, fit.largest_useful_penalty / float(fit.network.lam))
        return lam


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(ABC):
    """A way of fitting arrays, with its checked options and apart from any data.

    A start that is a matrix is in the data's units, and may come with the
    coefficients of its mean.
    """

    name: ClassVar[str]  # under which the reports know it
    model: ClassVar[str] = ""  # the public class of a method without tests, for messages
    allows_for: ClassVar[tuple[str, ...]] = ()  # the kinds of finding that it is made for
    has_tests: ClassVar[bool] = True  # of pairs
    has_bounds: ClassVar[bool] = False  # whether the paper's corollaries speak of it
    is_pairwise: ClassVar[bool] = False  # whether it estimates latent correlations pair by pair
    standardize: bool
    penalize_diagonal: bool = False
    tol: float = 1e-4
    maxiter: int | None = None
    start: str | Array = "robust"
    start_coef: Array | None = None

    @property
    def starts_robustly(self) -> bool:
        """Whether the start is the default one."""
        return isinstance(self.start, str) and self.start == "robust"

    @property
    def chooses_rows(self) -> bool:
        """Whether the weights are part of what is minimized."""
        return False

    @property
    def base(self) -> "Estimator":
        """The estimator that the reports name, and that judges the rows and cells."""
        return self

    @property
    def structure(self) -> str:
        """What makes the graph: the "lasso", a "concave" penalty, or a "given" one."""
        return "lasso"

    def first_stage(self, fit: Fit) -> tuple["Estimator", float | Array]:
        """Return the estimator and the penalty of the fit that found this one's outliers."""
        return self, fit.network.lam

    def given_start(
        self, sample: Sample, scale: Array, penalty: Penalty, robust_coef: Array
    ) -> tuple[Precision, Array]:
        """Return the matrix and the mean of a start other than the default one."""
        coef = robust_coef if self.start_coef is None else self.start_coef
        return given_start(self.start, coef, sample, scale, penalty, self.tol)

    def penalty_of(self, fit: Fit) -> Penalty:
        """Return the penalty under which a fit is the graphical lasso of its scatter."""
        penalty = Penalty.of(fit.network.lam, fit.n_variables, self.penalize_diagonal)
        return penalty.times(fit.network.penalty_factor).plus(fit.network.multiplier)

    def log_density(self, fit: Fit, sample: Sample) -> Array:
        """Return the log density of any rows under a fit, in the data's units."""
        fit, sample = fit.gaussian(sample)
        if sample.has_missing:
            completed = fit.given_observed(sample)
            units = np.log(2 * np.pi * fit.moments.scale**2)
            constants = ~np.isnan(sample.endog) @ units + completed.logdets - fit.network.logdet
            return -0.5 * (completed.distances + constants)
        constant = 2 * np.log(fit.moments.scale).sum() - fit.network.logdet
        return -0.5 * (self.row_losses(fit, sample) + constant)

    def row_losses(self, fit: Fit, sample: Sample) -> Array:
        """Return minus twice the log density, without its determinant and the scale."""
        return fit.distances_of(sample) + fit.n_variables * np.log(2 * np.pi)

    def for_replicates(self, sample: Sample, fit: Fit) -> "Estimator":
        """Return the estimator without whatever work this fit shows to be needless."""
        return self

    def for_rows(self, rows: Array) -> "Estimator":
        """Return the estimator of `for_replicates`, for these rows of the whole sample."""
        return self

    def after_search(self, sample: Sample, search: "LamSearch") -> Fit:
        """Fit a replicate at the penalty that `search` chooses for it."""
        fitter, lam = search(self)
        return fitter.fit(lam)

    def finish(self, fit: Fit, sample: Sample) -> Fit:
        """Add what results show, but a search for the penalty does not need."""
        if len(fit.rows.distances):
            return fit
        return replace(fit, rows=replace(fit.rows, distances=fit.distances_of(sample)))

    def facts(self, fit: Fit) -> dict[str, Any]:
        """Return what a summary says of this method alone; by default, its options."""
        return dict(vars(self))

    def screen(self, sample: Sample, fit: Fit) -> Screen | None:
        """Test the rows; None if the method has no such test."""
        return None

    def set_aside(self, sample: Sample, resampled: bool = False) -> tuple[Screen, Mask | None]:
        """Return the test of the rows and any cells set aside, where no graph is wanted.

        The penalty has the usual rate, sqrt(log p / h). With plenty of rows it is light, so that
        the distances see the correlations. With few it is heavy, so that no row hides in them.
        """
        p = sample.n_variables
        h = self.share * sample.nobs
        rate = float(np.sqrt(np.log(max(p, 2)) / h))
        # The test only starts from the kept rows, so EM need not settle the last of them.
        rough = replace(self, maxiter=self.maxiter or _ROUGH_TURNS) if sample.has_missing else self
        fit = rough.bind(sample, resampled).fit(rate / 2 if h > _PLENTY * p else 2 * rate)
        screen = self.screen(sample, fit)
        assert screen is not None
        return screen, fit.rows.cells

    def estimate(self, sample: Sample, fit: Fit, screen: Screen | None) -> Estimate:
        """Return the moments of all rows that are not outliers; the kept ones alone are biased."""
        inliers = np.ones(sample.nobs, bool) if screen is None else ~screen.flagged
        losses = Losses.of(screen, sample.n_variables)
        return gaussian_estimate(sample, inliers, fit.moments.coef, losses)

    @property
    @abstractmethod
    def share(self) -> float:
        """The share of held-out rows that cross-validation scores."""

    @abstractmethod
    def bind(self, sample: Sample, resampled: bool = False) -> Fitter:
        """Do the work on a sample that does not depend on the penalty.

        `resampled` marks one of many folds or replicates, which may search for starts less.
        """

    def bind_for_path(self, sample: Sample) -> Fitter:
        """Bind for a grid of our own, whose steps need not be values of `lam`."""
        return self.bind(sample)


LamSearch = Callable[[Estimator], tuple[Fitter, float]]
