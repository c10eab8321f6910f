"""The outlier test of each model, applied to new rows."""

from dataclasses import replace

import numpy as np

from robustggm._typing import Array
from robustggm.data._sample import Sample
from robustggm.estimators._pilot import CLIP
from robustggm.moments import _complete as moments
from robustggm.moments._incomplete import observed_moments
from robustggm.prediction._predictor import Predictor
from robustggm.screening._new_rows import NewRowTest
from robustggm.screening._outliers import screen_rows
from robustggm.screening._screen import LEVEL, Screen
from robustggm.screening._tied import tied_columns

# As in the cell model's fit: the levels at which a row is ordinary without its bad cells, and at
# which it is an outlier even without them.
_ORDINARY = 0.01
_BEYOND_DOUBT = LEVEL / 50


def fitted_screen(predictor: Predictor) -> Screen:
    """Return the test of the fitted rows. A fit that made none gets that of the trimmed model."""
    if predictor.screen is not None:
        return predictor.screen
    transform = predictor.transform
    screen = Screen.of(np.zeros(transform.sample.nobs, np.int8))
    rows = np.asarray(~np.isnan(transform.sample.endog[:, transform.judged]).all(axis=1))
    if rows.any():
        table = transform.judged_table(transform.sample).take(rows)
        kept = np.ones(table.nobs, bool)
        tested = screen_rows(table, kept, observed_moments(table, kept, check=False)[0])
        screen.pvalues[rows], screen.reasons[rows] = tested.pvalues, tested.reasons
    return screen


def new_row_pvalues(predictor: Predictor, new: Sample) -> Array:
    """Return each new row's p-value; 1 if it has no cell to test."""
    transform = predictor.transform
    pvalues = np.ones(new.nobs)
    rows = np.asarray(~np.isnan(new.endog[:, transform.judged]).all(axis=1))
    if predictor.cutoff is not None:
        if rows.any():
            pvalues[rows] = _despite_bad_cells(predictor, new.take(rows))
        return pvalues
    if rows.any():
        test = NewRowTest(transform.judged_table(transform.sample), fitted_screen(predictor))
        pvalues[rows] = transform.row_pvalues(test, new.take(rows))
    return np.minimum(pvalues, transform.wild_pvalues(new).min(axis=1))


def _despite_bad_cells(predictor: Predictor, new: Sample) -> Array:
    """Test the rows on their clipped cells, and on those that are not set aside.

    A row that fails the first test is kept, with the p-value `LEVEL`, if a few cells explain that.
    """
    transform = predictor.transform
    screen = fitted_screen(predictor)
    fitted = transform.judged_table(transform.sample)
    fitted_kept = fitted.without(predictor.fitted_cells().aside[:, transform.judged])
    table = transform.judged_table(new)
    aside = predictor.new_cells(new).aside[:, transform.judged]

    coef, scale = observed_moments(fitted_kept, predictor.inliers, check=False)
    bound = np.where(tied_columns(fitted.endog), np.inf, CLIP)

    def clipped(sample: Sample, bad: Array) -> Sample:
        z = moments.residuals(sample, coef, scale)
        return replace(sample, endog=np.where(bad, np.clip(z, -CLIP, CLIP), z.clip(-bound, bound)))

    test = NewRowTest(clipped(fitted, np.isnan(fitted_kept.endog)), screen)
    on_clipped = test.pvalues(test.scores(clipped(table, aside)))
    test = NewRowTest(fitted_kept, screen)
    on_kept = test.pvalues(test.scores(table.without(aside)))

    n_aside = aside.sum(axis=1)
    n_kept = np.count_nonzero(~np.isnan(table.endog), axis=1) - n_aside
    is_explained = (n_aside > 0) & (n_aside < n_kept) & (on_kept > _ORDINARY)
    is_outlier = ((on_clipped < LEVEL) & ~is_explained) | (on_kept < _BEYOND_DOUBT)
    pvalues = np.minimum(on_clipped, on_kept)
    return np.where(is_outlier, pvalues, np.maximum(pvalues, LEVEL))
