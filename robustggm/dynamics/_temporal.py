"""The temporal network: unpenalized slopes with their errors, and the sparse ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from robustggm._options import NoFitError
from robustggm._typing import Array
from robustggm.data._dependence import Dependence
from robustggm.data._sample import Sample
from robustggm.dynamics import _process as process
from robustggm.dynamics._elimination import MOST_AT_ONCE, sparse_slopes
from robustggm.dynamics._missing_bias import is_biased_by_missing, missing_bias
from robustggm.dynamics._nickell import Centring, Corrected
from robustggm.dynamics._pairs import Pairs
from robustggm.dynamics._series import Series, centred
from robustggm.inference._coefficients import Coefficients, estimable
from robustggm.inference._covariance import Covariance
from robustggm.moments import _complete as moments
from robustggm.screening._screen import Screen
from robustggm.storage._schema import stored

_LEAST_SPARE_PAIRS = 5  # beyond the coefficients of one equation
_TAIL = 0.005  # about the one-sided level at which the extended BIC keeps a slope


@stored("Temporal")
@dataclass(frozen=True, eq=False)
class Temporal:
    """Slopes and their figures, in the data's units. Each has a row per target, p by Lp.

    Attributes
    ----------
    slopes, errors, df : ndarray
        The unpenalized estimates, their standard errors, and those errors' degrees of freedom.
    sparse : ndarray
        The estimates on the chosen graph.
    unexplained : ndarray
        The target's innovation variance over the lag's variance given the other lags.
    innovations : ndarray of shape (p, p)
        Their covariance, under no graph.
    is_solved : bool
        Whether the correction for centring, if there is one, found a stationary process.
    """

    slopes: Array
    errors: Array
    df: Array
    sparse: Array
    unexplained: Array
    innovations: Array
    is_solved: bool

    def standardized(self, slopes: Array) -> Array:
        """Return each target's partial correlation with each lag, given the other lags."""
        return slopes / np.sqrt(self.unexplained + slopes**2)

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values of the unpenalized slopes."""
        return 2 * stdtr(self.df, -np.abs(self.slopes / self.errors))

    def margins_of_error(self, alpha: float) -> Array:
        """Return the half-widths of the intervals that agree with `pvalues`."""
        return -stdtrit(self.df, alpha / 2) * self.errors

    @property
    def unit_free(self) -> Array:
        """The unpenalized slopes, for variables whose innovations have unit variance."""
        return self.slopes / _slope_units(
            np.sqrt(self.innovations.diagonal()), self.slopes.shape[1]
        )


def _slope_units(scale: Array, n_lagged: int) -> Array:
    return np.outer(scale, 1 / np.resize(scale, n_lagged))


class Regression:
    """The regression of the inliers on their lags, for residuals of about unit variance."""

    def __init__(self, pairs: Pairs, screen: Screen | None) -> None:
        self.pairs = pairs
        check_size(pairs.series, len(pairs.responses), pairs.n_levels)
        self.estimate = pairs.estimate(screen)
        _check_rank(pairs, self.estimate.design_moments)
        self.residual_df = self.estimate.residual_df - pairs.n_levels
        self.scale = self.estimate.scale
        self.lag_scale = np.resize(self.scale, pairs.series.n_lagged)
        self.units = _slope_units(self.scale, pairs.series.n_lagged)

    @cached_property
    def centring(self) -> Centring | None:
        """What centring by subject has done to the lags, if anything."""
        pairs = self.pairs
        if not (pairs.series.has_levels and pairs.series.lags):
            return None
        driven = _driven_by_covariates(pairs) / np.outer(self.lag_scale, self.lag_scale)
        return Centring.of(pairs.timeline, driven / self.residual_df)

    @cached_property
    def corrected(self) -> Corrected:
        """The slopes and the innovations' covariance, free of the bias of centring."""
        estimate = self.estimate
        slopes = estimate.coef[self.pairs.lag_columns].T / self.units
        lost = estimate.residual_df / self.residual_df  # the estimate knows nothing of the levels
        if self.centring is None:
            return Corrected(slopes, lost * estimate.covariance, True)
        corrected = self.centring.correct(slopes, lost * estimate.covariance)
        if not is_biased_by_missing(self.pairs):
            return corrected
        of_slopes, of_covariance = missing_bias(self.pairs, *corrected[:2])
        covariance = lost * (estimate.covariance - of_covariance)
        return self.centring.correct(slopes - of_slopes, covariance)

    def temporal(self, dependence: Dependence, lam: float | None) -> Temporal:
        """Test the slopes, and choose their graph. `dependence` is that of the pairs."""
        slopes, innovations, is_solved = self.corrected
        errors, df = np.empty((2, *slopes.shape))
        if slopes.size:
            found = [(part.se, part.df) for part in self._coefficients(dependence)]
            errors, df = (np.concatenate(parts).reshape(slopes.shape) for parts in zip(*found))
        if dependence.units is None:  # groups see for themselves what centring has cost
            errors = errors * np.sqrt(self.estimate.residual_df / self.residual_df)
        # A noisy standard error must not pass for a small one.
        widened = (errors * stdtrit(df, _TAIL) / ndtri(_TAIL)).ravel()

        def covariance(stretch: slice) -> Array:
            return self._correlation * np.outer(widened[stretch], widened[stretch])

        sparse = sparse_slopes(slopes, covariance, self.residual_df, lam)
        unexplained = np.outer(innovations.diagonal(), self._lag_precision().diagonal())
        return Temporal(
            slopes=slopes * self.units,
            errors=errors * self.units,
            df=df,
            sparse=sparse * self.units,
            unexplained=unexplained * self.units**2,
            innovations=innovations * np.outer(self.scale, self.scale),
            is_solved=is_solved,
        )

    @cached_property
    def _sensitivity(self) -> Array | float:
        if self.centring is None:
            return 1.0
        return self.centring.sensitivity(self.corrected.slopes, self.corrected.innovations)

    def _coefficients(self, dependence: Dependence) -> Iterator[Coefficients]:
        """Yield the slopes of each equation; or of all at once, if the correction mixes them."""
        lags = np.eye(self.estimate.coef.shape[0])[self.pairs.lag_columns]
        equations = (
            equation.transformed(lags / units[:, None])
            for equation, units in zip(
                Covariance(self.estimate, dependence).coefficients(), self.units
            )
        )
        if np.ndim(self._sensitivity):
            yield _joined(list(equations), self.scale).transformed(np.asarray(self._sensitivity))
        else:
            magnified = self._sensitivity * np.eye(len(lags))
            yield from (equation.transformed(magnified) for equation in equations)

    @cached_property
    def _sample_lag_precision(self) -> Array:
        """The inverse covariance of the lags in the sample, given the covariates."""
        sample = self.pairs.sample
        lags = self.pairs.lag_columns
        inverse = moments.gram_inverse(sample.design, np.ones(sample.nobs))[0][lags, lags]
        return inverse * np.outer(self.lag_scale, self.lag_scale) * self.residual_df

    def _lag_precision(self) -> Array:
        """Return the inverse covariance of the lags; centred ones would give it with a bias."""
        if self.centring is None:
            return self._sample_lag_precision
        slopes, innovations, _ = self.corrected
        state = process.state_covariance(process.stabilized(slopes), innovations)
        return np.linalg.pinv(state + self.centring.driven, hermitian=True)

    @cached_property
    def _correlation(self) -> Array:
        """The correlations of the slopes that are eliminated together.

        They are those of Sigma x (X'X)^-1. A sandwich is singular with fewer groups than slopes.
        """
        covariance = self._sample_lag_precision
        if self.units.size <= MOST_AT_ONCE:
            covariance = np.kron(_regular(self.estimate.covariance, self.residual_df), covariance)
        if np.ndim(self._sensitivity):
            covariance = self._sensitivity @ covariance @ np.transpose(self._sensitivity)
        errors = np.sqrt(covariance.diagonal())
        return covariance / np.outer(errors, errors)


def _regular(covariance: Array, residual_df: int) -> Array:
    """Shrink a covariance towards its diagonal, by the share of the df that an inverse spends."""
    shrinkage = min(len(covariance) / residual_df, 1.0)
    return (1 - shrinkage) * covariance + shrinkage * np.diag(covariance.diagonal())


def _joined(equations: list[Coefficients], scale: Array) -> Coefficients:
    """Return the coefficients of several equations as one vector, for errors of these sizes."""
    influence = equations[0].influence._replace(
        terms=np.hstack([equation.influence.terms for equation in equations]),
        weights=np.hstack([own.influence.weights * sd for own, sd in zip(equations, scale)]),
        error_variance=None,
    )
    estimates = np.concatenate([equation.estimate for equation in equations])
    return Coefficients(estimates, influence, equations[0].dependence)


def _driven_by_covariates(pairs: Pairs) -> Array:
    """Return the sums of squares and products of the lags that earlier covariates explain."""
    series = pairs.series
    design = pairs.completed.design
    lags = design[:, pairs.lag_columns]
    if series.covariates.shape[1] == 1:
        return np.zeros((lags.shape[1],) * 2)
    now = design[:, : series.covariates.shape[1]]
    earlier = centred(series.lagged(series.covariates, pairs.responses), pairs.timeline)
    explained = _fitted(lags, np.hstack([now, earlier])) - _fitted(lags, now)
    return explained.T @ explained


def _fitted(values: Array, design: Array) -> Array:
    return design @ moments.regress(Sample(values, design, ()), np.ones(len(values)))


def check_size(series: Series, n_pairs: int, n_levels: int) -> None:
    """Refuse pairs that are too few for the coefficients of one equation."""
    needed = series.covariates.shape[1] + series.n_lagged + n_levels + _LEAST_SPARE_PAIRS
    if n_pairs < needed:
        raise NoFitError(
            f"There are too few pairs of an occasion with its lags: {n_pairs} can be used, and "
            f"{series.sample.n_variables} variables with these lags and covariates need {needed}. "
            "Use fewer variables or lags, or more occasions."
        )


def _check_rank(pairs: Pairs, design_moments: Array) -> None:
    """Refuse lags that the other lags and the covariates determine."""
    sample = pairs.sample
    is_estimable = estimable(np.eye(len(design_moments))[pairs.lag_columns], design_moments)
    if not is_estimable.all():
        lost = np.asarray(~is_estimable.reshape(-1, sample.n_variables).all(axis=0))
        raise NoFitError(
            f"The lags of column {sample.naming(lost)} are constant, or follow from each other or "
            "from the covariates, as a total score does from its items. Leave such a column out."
        )
