"""How a fit's columns relate to the Gaussian that its network describes.

They are that Gaussian, or have it for their scores (``margins=``), or are cut from it (a copula).
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from robustggm._typing import Array, Mask
from robustggm.data._sample import Sample
from robustggm.estimators._fit import Fit, Latent
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import complete
from robustggm.moments._kinds import Kind, has_few_values
from robustggm.moments._latent import Coded, Scale, continuous_scale
from robustggm.moments._margins import Maps, Margins
from robustggm.moments._order import OrderStatistics
from robustggm.moments._scores import Table
from robustggm.prediction._columns import Column, LatentLaw, Measured, column_of
from robustggm.prediction._ties import draw_with_ties, hermite_coefficients, normal_rows
from robustggm.screening._careless import SELDOM, constant_rows
from robustggm.screening._measurements import (
    conditioning_design,
    judged_sample,
    judging_maps,
    wild_pvalues,
)
from robustggm.screening._new_rows import NewRowTest, as_if_added
from robustggm.screening._screen import LEVEL

_LEAST_LATENT = 0.1  # the share of a score's error variance that is left to its latent variable


class Transform:
    """The columns of a fit, taken as they are. The subclasses transform them.

    Attributes
    ----------
    fit : Fit
    sample : Sample
        The fitted rows, in the data's units.
    inliers : ndarray of bool
    gaussian : Fit
        The fit on the scale of `scores`.
    """

    def __init__(self, fit: Fit, sample: Sample, inliers: Mask) -> None:
        self.fit = fit
        self.sample = sample
        self.inliers = inliers
        self.gaussian = fit.gaussian(sample.take(np.arange(1)))[0]

    @property
    def kinds(self) -> list[Kind]:
        """How each column was taken."""
        return [Kind.MEASURED] * self.sample.n_variables

    @cached_property
    def counted(self) -> Sample:
        """The fitted rows, without any cells that were set aside."""
        cells = self.fit.rows.cells
        return self.sample if cells is None else self.sample.without(cells)

    @cached_property
    def columns(self) -> list[Column]:
        """The map from each latent variable to its column."""
        return [Measured()] * self.sample.n_variables

    @property
    def judged(self) -> Mask:
        """The columns on which the distances of the outlier test are measured."""
        return np.ones(self.sample.n_variables, bool)

    def scores(self, sample: Sample) -> Sample:
        """Return any rows on the scale on which they are taken to be Gaussian."""
        return self.fit.gaussian(sample)[1]

    def latent_law(self, j: int, mean: Array, expected: Array, sd: Array) -> LatentLaw:
        """Return a latent law, from the mean, the expected residual and the error of its score."""
        return LatentLaw(mean + expected, sd)

    def means(self, design: Array, expected: Array, sd: Array) -> Array:
        """Return each cell's mean in the data's units, from the arguments of `latent_law`."""
        means = design @ self.gaussian.moments.coef
        for j, column in enumerate(self.columns):
            means[:, j] = column.mean(self.latent_law(j, means[:, j], expected[:, j], sd[:, j]))
        return means

    def fitted_values(self) -> Array:
        """Return each fitted cell's mean given the covariates alone, in the data's units."""
        design, places = np.unique(self.sample.design, axis=0, return_inverse=True)
        shape = len(design), self.sample.n_variables
        sd = np.sqrt(self.gaussian.network.covariance.diagonal()) * self.gaussian.moments.scale
        return self.means(design, np.zeros(shape), np.broadcast_to(sd, shape))[places.ravel()]

    def residuals(self) -> Array:
        """Return the fitted rows less their mean."""
        return moments.residuals(self.scores(self.sample), self.fit.moments.coef, 1.0)

    def judged_table(self, sample: Sample) -> Sample:
        """Return the `judged` columns of any rows, as the outlier test reads them."""
        return sample

    def row_pvalues(self, test: NewRowTest, new: Sample) -> Array:
        """Test new rows as the fitted ones were tested."""
        return test.pvalues(test.scores(self.judged_table(new)))

    def wild_pvalues(self, new: Sample) -> Array:
        """Return the p-values of single cells in columns that are not `judged`; 1 unless wild."""
        return np.ones(new.endog.shape)

    def draw(self, design: Array, corr: Array, random: np.random.Generator) -> Array:
        """Draw a row for each row of the design, from the network with these correlations."""
        return self._draw_scores(design, corr, self._items, random)

    @cached_property
    def _items(self) -> dict[int, Table]:
        """The columns of a few values. They were fitted as numbers, so those are their scores."""
        order = OrderStatistics.of(self.counted.endog[self.inliers])
        tables = {j: self._table(j) for j in np.flatnonzero(has_few_values(order)).tolist()}
        return {j: own._replace(scores=own.values) for j, own in tables.items() if own.cuts.size}

    def _draw_scores(
        self, design: Array, corr: Array, tied: Mapping[int, Table], random: np.random.Generator
    ) -> Array:
        coef = self.gaussian.moments.coef
        covariance = corr * np.outer(self._residual_sd, self._residual_sd)
        fitted_means = self.sample.design[self.inliers] @ coef
        return draw_with_ties(design @ coef, fitted_means, covariance, tied, random)

    @cached_property
    def _residual_sd(self) -> Array:
        """The fit's own, unless it trimmed inliers and so made them too small."""
        fit = self.gaussian
        if fit.rows.kept[self.inliers].all():
            return np.sqrt(fit.network.covariance.diagonal()) * fit.moments.scale
        residuals = fit.residuals(self.scores(self.counted))[self.inliers]
        return np.sqrt(np.nanmean(residuals**2, axis=0)) * fit.moments.scale

    def _table(self, j: int) -> Table:
        """Tabulate the cells of a column that count."""
        rows = self.inliers & ~np.isnan(self.counted.endog[:, j])
        weights = self.sample.sampling_weights
        return Table.of(self.sample.endog[rows, j], None if weights is None else weights[rows])


class _OnMargins(Transform):
    """Columns whose observed scores are Gaussian, or nearly so."""

    def __init__(self, fit: Fit, sample: Sample, inliers: Mask, margins: Margins) -> None:
        super().__init__(fit, sample, inliers)
        self.margins = margins

    @property
    def kinds(self) -> list[Kind]:
        return [Kind(kind) for kind in self.margins.kinds]

    @property
    def judged(self) -> Mask:
        return self.margins.judged

    @cached_property
    def columns(self) -> list[Column]:
        columns: list[Column] = [Measured()] * self.sample.n_variables
        for j in self._scored:
            table = self._table(j)
            columns[j] = column_of(table, table.cuts, int(self.inliers.sum()))
        return columns

    def latent_law(self, j: int, mean: Array, expected: Array, sd: Array) -> LatentLaw:
        if j not in self._scored:
            return LatentLaw(mean + expected, sd)
        table = self._scored[j]
        average = table.shares @ table.scores
        slope = hermite_coefficients(table, 1)[0]
        rounding = table.shares @ (table.scores - average) ** 2 - slope**2
        return LatentLaw((mean + expected - average) / slope, _latent_sd(sd, slope, rounding))

    def residuals(self) -> Array:
        return self.sample.endog - self.fitted_values()

    def judged_table(self, sample: Sample) -> Sample:
        design = self._causes(sample) @ self._onto_design
        return judged_sample(sample, self.judged, self._judging_maps, design)

    def wild_pvalues(self, new: Sample) -> Array:
        def of_column(column: Array) -> Array:
            return wild_pvalues(column[:, None])[:, 0]

        pvalues = np.ones(new.endog.shape)
        for j in np.flatnonzero(~self.judged):
            column = self.sample.endog[:, j]
            pvalues[:, j] = as_if_added(of_column, column, new.endog[:, j], of_column(column) == 1)
        return np.nan_to_num(pvalues, nan=1.0)

    def draw(self, design: Array, corr: Array, random: np.random.Generator) -> Array:
        is_skewed = self.margins.kinds == Kind.SKEWED
        tied = {j: table for j, table in self._scored.items() if not is_skewed[j]}
        rows = self._draw_scores(design, corr, tied, random)
        for j in np.flatnonzero(is_skewed):
            rows[:, j] = self.columns[j].value(rows[:, j])
        return rows

    @cached_property
    def _scored(self) -> dict[int, Table]:
        """The columns that are not measured, with the scores that the network was fitted to."""
        tables = {}
        for j, scores in enumerate(self.margins.maps):
            if scores is not None:
                table = self._table(j)
                tables[j] = table._replace(scores=scores.apply(table.values))
        return tables

    @cached_property
    def _judging_maps(self) -> Maps:
        if self.fit.rows.excluded is not None:
            return self.margins.judging_maps
        kinds = self.margins.kinds[self.judged]  # the fit tested no rows, and so has no such maps
        return judging_maps(self.sample.endog[:, self.judged], kinds, self.inliers)

    def _causes(self, sample: Sample) -> Array:
        """Return the covariates and the tied columns' scores, with missing ones predicted."""
        residuals = self.gaussian.residuals(self.scores(sample))
        residuals[(self.wild_pvalues(sample) < 1)] = np.nan
        filled = complete(residuals, self.gaussian.network.precision).rows
        return np.column_stack([sample.design, filled[:, ~self.judged]])

    @cached_property
    def _onto_design(self) -> Array:
        """The regression of the test's covariates on `_causes`, which new rows have too."""
        design = conditioning_design(self.sample, self.judged)
        causes = self._causes(self.sample)
        return moments.gram_inverse(causes, self.inliers)[0] @ ((causes.T * self.inliers) @ design)


class _Copula(Transform):
    """Columns that are increasing images of a latent Gaussian with unit residual variances."""

    def __init__(self, fit: Fit, sample: Sample, inliers: Mask, latent: Latent) -> None:
        super().__init__(fit, sample, inliers)
        self.scoring = latent.scoring
        self.n_categories = [len(cuts) + 1 for cuts in latent.cuts]

    @property
    def kinds(self) -> list[Kind]:
        kinds = []
        for j, values in enumerate(self.scoring.values):
            if len(values) == 2:
                kinds.append(Kind.BINARY)
            elif len(values) == self.n_categories[j]:
                kinds.append(Kind.ORDINAL)
            elif continuous_scale(self.sample.endog[:, j]) == Scale.CENSORED:
                kinds.append(Kind.CENSORED)
            else:
                kinds.append(Kind.SKEWED)
        return kinds

    @cached_property
    def judged(self) -> Mask:
        """All but the columns in which nearly every row has the same answer."""
        order = OrderStatistics.of(self.sample.endog)
        differing = 1 - order.modal_share
        judged = (differing > SELDOM[0]) & (differing * order.counts > SELDOM[1] + 0.5)
        return np.asarray(judged & (np.count_nonzero(judged) >= 2))

    @cached_property
    def columns(self) -> list[Column]:
        columns = []
        bounds = self.scoring.bounds
        for j, scores in enumerate(self.scoring.scores):
            table = self._table(j)
            cuts = table.cuts if bounds is None else bounds[j][1:-1]
            columns.append(column_of(table._replace(scores=scores), cuts, int(self.inliers.sum())))
        return columns

    def latent_law(self, j: int, mean: Array, expected: Array, sd: Array) -> LatentLaw:
        slope = self.scoring.variances[j]  # a score is the mean of its latent variable
        return LatentLaw(mean + expected / slope, _latent_sd(sd, slope, slope * (1 - slope)))

    def judged_table(self, sample: Sample) -> Sample:
        residuals = moments.residuals(self.scores(sample), self.fit.moments.coef, 1.0)
        # Had it been fitted, an answer beyond the scale would have had the last rank to itself.
        fitted = self.sample.endog
        last = Table.of(np.arange(len(fitted) + 1)).scores[-1]
        is_item = np.array(self.kinds) >= Kind.ORDINAL
        residuals[is_item & (sample.endog > np.nanmax(fitted, axis=0))] = last
        residuals[is_item & (sample.endog < np.nanmin(fitted, axis=0))] = -last
        values = np.ascontiguousarray(residuals[:, self.judged])
        names = range(values.shape[1])
        return Sample(values, np.ones((sample.nobs, 1)), names, bool(np.isnan(values).any()))

    def row_pvalues(self, test: NewRowTest, new: Sample) -> Array:
        """Test the pattern of answers, and look for one answer throughout."""
        scores = test.scores(self.judged_table(new))
        pvalues = test.pvalues(scores)
        # Lopsided items give honest rows large distances, and the fit has kept such rows.
        pvalues = np.where(scores <= test.largest_inlier, np.maximum(pvalues, LEVEL), pvalues)
        return np.minimum(pvalues, self._constant_pvalues(new))

    def draw(self, design: Array, corr: Array, random: np.random.Generator) -> Array:
        latent = design @ self.fit.moments.coef + normal_rows(corr, len(design), random)
        return np.column_stack([own.value(z) for own, z in zip(self.columns, latent.T)])

    def _constant_pvalues(self, new: Sample) -> Array:
        """Put the rows with mostly one answer among the fitted ones, and apply their rule."""
        pvalues = np.ones(new.nobs)
        rows = OrderStatistics.of(new.endog.T).modal_share > 0.5
        if rows.any():
            values = np.vstack([self.sample.endog, new.endog[rows]])
            design = np.ones((len(values), 1))
            both = Sample(values, design, new.names, bool(np.isnan(values).any()))
            is_item = np.array(self.kinds) >= Kind.ORDINAL
            coded = Coded(both, np.where(is_item, Scale.ORDINAL, Scale.CONTINUOUS))
            pvalues[rows] = constant_rows(both, coded)[self.sample.nobs :]
        return np.where(pvalues < LEVEL, pvalues, 1.0)


def _latent_sd(score_sd: Array, slope: float, rounding: float) -> Array:
    """Return the error of a latent Z whose score is slope * Z, plus a rounding of this variance."""
    variance = np.maximum(score_sd**2 - rounding, _LEAST_LATENT * score_sd**2)
    return np.sqrt(variance) / slope


def transform_of(fit: Fit, sample: Sample, inliers: Mask) -> Transform:
    """Return the transform that a fit applied to its columns."""
    if fit.moments.margins is not None:
        return _OnMargins(fit, sample, inliers, fit.moments.margins)
    if fit.moments.latent is not None:
        return _Copula(fit, sample, inliers, fit.moments.latent)
    return Transform(fit, sample, inliers)
