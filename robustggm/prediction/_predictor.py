"""Each cell of a row, predicted from the row's other cells and its covariates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.data._survey import relative_weights
from robustggm.estimators._contract import Estimator
from robustggm.estimators._fit import Fit
from robustggm.inference._gaussian import gaussian_estimate
from robustggm.inference._losses import Losses
from robustggm.moments._cells import judge_cells
from robustggm.moments._complete import gram_inverse
from robustggm.moments._incomplete import complete
from robustggm.prediction._errors import network_variances, prediction_variances, slopes_spent
from robustggm.prediction._transforms import transform_of
from robustggm.screening._screen import Screen
from robustggm.screening._tied import tied_columns


class Cells(NamedTuple):
    """Some rows, with what the network expects of each cell given the others that count.

    Attributes
    ----------
    sample : Sample
        In the data's units.
    aside : ndarray of bool
        The cells that are set aside, and so do not count.
    residuals, expected : ndarray
        The scores less their mean, and their conditional means, in the units solved in.
    z : ndarray
        The standardized differences of the two.
    """

    sample: Sample
    aside: Mask
    residuals: Array
    expected: Array
    z: Array

    @property
    def is_unknown(self) -> Mask:
        """The cells that are missing or set aside."""
        return np.isnan(self.residuals) | self.aside


class Predictor:
    """What one fit says about any rows.

    Attributes
    ----------
    fit : Fit
        On the scale of the scores.
    threshold : float
        The partial correlation below which a refinement dropped pairs; 0 for other graphs.
    cutoff : float or None
        Beyond which the model sets cells aside, if it does.
    """

    def __init__(
        self, estimator: Estimator, fit: Fit, sample: Sample, screen: Screen | None
    ) -> None:
        self.screen = screen
        self.inliers = np.ones(sample.nobs, bool) if screen is None else ~screen.flagged
        self.transform = transform_of(fit, sample, self.inliers)
        self.fit = self.transform.gaussian
        self.precision = self.fit.network.precision
        self.threshold = float(fit.network.lam) if estimator.structure == "concave" else 0.0
        has_cells = fit.rows.cells is not None
        self.cutoff: float | None = estimator.base.facts(fit)["cutoff"] if has_cells else None

    def fitted_cells(self, rows: Array | slice = slice(None)) -> Cells:
        """Judge some of the fitted rows, with the cells that the fit set aside."""
        sample = self.transform.sample.take(rows)  # type: ignore[arg-type]
        residuals = self.fit.residuals(self.transform.scores(sample))
        aside = None if self.fit.rows.cells is None else self.fit.rows.cells[rows]
        judged = judge_cells(residuals, self.precision, aside)
        return Cells(sample, judged.aside, residuals, judged.expected, judged.z)

    def new_cells(self, sample: Sample) -> Cells:
        """Judge new rows. A model that sets cells aside does so here too, by the same cutoff."""
        residuals = self.fit.residuals(self.transform.scores(sample))
        aside = cutoffs = None
        if self.cutoff is not None:
            cutoffs = np.where(self._is_tied, np.inf, self.cutoff)
            sizes = np.abs(residuals) / np.sqrt(self.fit.network.covariance.diagonal())
            aside = np.where(self._is_tied, self._is_wild(sample), sizes > self.cutoff)
        judged = judge_cells(residuals, self.precision, aside, cutoffs)
        return Cells(sample, judged.aside, residuals, judged.expected, judged.z)

    def typical_values(self, cells: Cells) -> Array:
        """Return the values whose scores are the expected ones. A tied column keeps its values."""
        scores = cells.sample.design @ self.fit.moments.coef + cells.expected * self.scale
        return self.transform.fit.in_data_units(scores)

    def means(self, cells: Cells) -> Array:
        """Return the conditional means, in the data's units."""
        sd = np.sqrt(network_variances(self.precision, cells.is_unknown))
        design = cells.sample.design
        return self.transform.means(design, cells.expected * self.scale, sd * self.scale)

    def intervals(self, cells: Cells, alpha: float) -> tuple[Array, Array]:
        """Return the limits of the prediction intervals, in the data's units."""
        sd, df = self._errors(cells)
        means = cells.sample.design @ self.fit.moments.coef
        expected = cells.expected * self.scale
        lower, upper = np.empty((2, *means.shape))
        for j, column in enumerate(self.transform.columns):
            law = self.transform.latent_law(j, means[:, j], expected[:, j], sd[:, j])
            lower[:, j], upper[:, j] = column.interval(law._replace(df=df[:, j]), alpha)
        predictions = self.means(cells)  # which may lie beside an interval of one answer
        return np.minimum(lower, predictions), np.maximum(upper, predictions)

    def draw_inliers(self, nobs: int, random: np.random.Generator) -> Array:
        """Draw the positions of inliers with replacement, by any sampling weights."""
        rows = np.flatnonzero(self.inliers)
        weights = relative_weights(self.transform.sample, self.inliers)[rows]
        return random.choice(rows, nobs, p=weights / weights.sum())

    def draw(
        self, design: Array, random: np.random.Generator, covariance: Array | None = None
    ) -> Array:
        """Draw rows from the fitted network, or from that of another covariance in any units."""
        covariance = self.transform.fit.network.covariance if covariance is None else covariance
        sd = np.sqrt(covariance.diagonal())
        rows = self.transform.draw(design, covariance / np.outer(sd, sd), random)
        rows[:, self.is_whole] = np.round(rows[:, self.is_whole])
        return rows

    @property
    def scale(self) -> Array:
        """The units solved in, on the scale of the scores."""
        return self.fit.moments.scale

    @cached_property
    def is_whole(self) -> Mask:
        """The columns whose values are all whole numbers."""
        values = np.nan_to_num(self.transform.counted.endog[self.inliers])
        is_exact = np.abs(values) < 2**52  # beyond that, every float is whole
        return np.asarray(((values == np.round(values)) & is_exact).all(axis=0))

    def _errors(self, cells: Cells) -> tuple[Array, Array]:
        """Return the scale of each score's prediction error, and its degrees of freedom."""
        is_unknown = cells.is_unknown
        known = complete(np.where(is_unknown, np.nan, cells.residuals), self.precision)
        with np.errstate(over="ignore"):
            own = np.where(is_unknown, 0.0, cells.z) ** 2
        distances = known.distances[:, None] - own
        # That difference loses its digits beside a wild cell, which is then left out and done anew.
        for i, j in np.argwhere(own > 1e8):
            row = np.where(is_unknown[i], np.nan, cells.residuals[i])[None]
            row[0, j] = np.nan
            distances[i, j] = complete(row, self.precision).distances[0]
        design = cells.sample.design
        inverse_gram = gram_inverse(self.transform.sample.design, self.inliers)[0]
        leverage = np.einsum("ij,ij->i", design @ inverse_gram, design)
        scatter, residual_df = self._inlier_moments
        spent = slopes_spent(self.precision, scatter, residual_df, self.threshold)
        distances = np.maximum(distances, 0)
        variances, df = prediction_variances(
            self.precision, scatter, residual_df, spent, is_unknown, distances, leverage
        )
        return np.sqrt(variances) * self.scale, df

    @cached_property
    def _inlier_moments(self) -> tuple[Array, float]:
        """The inliers' second moments about the fitted mean, and their degrees of freedom."""
        scores = self.transform.scores(self.transform.counted)
        losses = Losses.of(self.screen, scores.n_variables)._replace(cutoff=self.cutoff)
        estimate = gaussian_estimate(scores, self.inliers, self.fit.moments.coef, losses)
        units = estimate.scale / self.scale
        bias = (estimate.coef - self.fit.moments.coef) / self.scale
        scatter = estimate.covariance * np.outer(units, units)
        scatter += bias.T @ estimate.design_moments @ bias
        return scatter, float(np.median(estimate.effective_n))

    @cached_property
    def _is_tied(self) -> Mask:
        """The columns in which only a wild value is a bad cell."""
        return tied_columns(self.transform.sample.endog) | ~self.transform.judged

    def _is_wild(self, sample: Sample) -> Mask:
        """Mark the cells that lie beyond their column's range by more than its width."""
        counted = self.transform.counted.endog[self.inliers]
        least, most = np.nanmin(counted, axis=0), np.nanmax(counted, axis=0)
        is_beyond = np.abs(sample.endog - (least + most) / 2) > 1.5 * (most - least)
        return np.where(self.transform.judged, is_beyond, self.transform.wild_pvalues(sample) < 1)
