"""Predictions, tests of new rows and simulated rows, with the user's labels.

The public functions here are methods of the results.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import check_alpha, check_count, check_seed
from robustggm._resources import one_blas_thread, require_memory
from robustggm._typing import Seed
from robustggm.data._reading import new_rows
from robustggm.prediction._outliers import fitted_screen, new_row_pvalues
from robustggm.prediction._predictor import Cells, Predictor
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.results._rows import decoded, explanation, like_the_data
from robustggm.screening._screen import LEVEL

Environment = Mapping[str, Any] | None


class _Rows(NamedTuple):
    """The fitted rows or new ones. `labelled` tells whether to answer with a frame."""

    cells: Cells
    index: pd.Index
    labelled: bool


def _read(analysis: Analysis, data: Any, exog: Any, eval_env: Environment) -> _Rows:
    if data is None:
        _refuse_lone_exog(exog)
        with one_blas_thread():
            cells = analysis.predictor.fitted_cells()
        return _Rows(cells, analysis.data.index, analysis.data.labelled)
    sample, index = new_rows(analysis.data, data, exog, eval_env, partial=True)
    with one_blas_thread():
        cells = analysis.predictor.new_cells(sample)
    return _Rows(cells, pd.RangeIndex(sample.nobs) if index is None else index, index is not None)


def _refuse_lone_exog(exog: Any) -> None:
    if exog is not None:
        raise ValueError(
            "exog was given without data. Pass the new rows too; to predict from the covariates "
            "alone, let all their cells be NaN."
        )


def _stacked_index(rows: pd.Index, columns: pd.Index) -> pd.MultiIndex:
    """Return the index of ``data.stack()``, with missing cells kept."""
    levels = [rows.get_level_values(i).repeat(len(columns)) for i in range(rows.nlevels)]
    variables = columns.to_flat_index()[np.tile(np.arange(len(columns)), len(rows))]
    return pd.MultiIndex.from_arrays([*levels, variables])


class PredictionResults:
    """Predictions of single cells, with their intervals. ``get_prediction`` makes it."""

    def __init__(self, predictor: Predictor, cells: Cells, index: pd.MultiIndex) -> None:
        self._predictor = predictor
        self._cells = cells
        self._index = index

    @property
    def predicted_mean(self) -> pd.Series:
        """The values of ``predict``, indexed by row and variable."""
        with one_blas_thread():
            return pd.Series(self._predictor.means(self._cells).ravel(), self._index, name="mean")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the prediction intervals, in which the cell of a good new row should lie.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha, each alone.

        Returns
        -------
        DataFrame
            ``obs_ci_lower`` and ``obs_ci_upper``, indexed by row and variable.
        """
        with one_blas_thread():
            lower, upper = self._predictor.intervals(self._cells, check_alpha(alpha))
        limits = {"obs_ci_lower": lower.ravel(), "obs_ci_upper": upper.ravel()}
        return pd.DataFrame(limits, self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions with their intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha, each alone.

        Returns
        -------
        DataFrame
            ``mean``, ``obs_ci_lower`` and ``obs_ci_upper``, indexed as ``data.stack()`` is. A
            rating item gets the run of answers whose probability is nearest 1 - alpha.
        """
        table = self.conf_int(alpha)
        table.insert(0, "mean", self.predicted_mean.to_numpy())
        return table

    def __repr__(self) -> str:
        n, p = self._cells.z.shape
        return f"<PredictionResults: {n} by {p} cells; see summary_frame()>"


def predict(self: Any, data: Any = None, exog: Any = None, *, eval_env: Environment = None) -> Any:
    """Predict each variable from the row's other variables and its covariates.

    Parameters
    ----------
    data : DataFrame or array_like, optional
        New rows in the form of the model's data; by default the fitted ones. Absent columns and
        NaN are predicted from the rest. `CellTrimmedGGM` predicts nothing from a bad cell.
    exog, eval_env
        As in `mahalanobis`.

    Returns
    -------
    DataFrame or ndarray
        The conditional means, in the data's units. Ordered labels are counted from 0, so a
        column of two labels gets the probability of the second.
    """
    analysis = analysis_of(self)
    cells, index, labelled = _read(analysis, data, exog, eval_env)
    with one_blas_thread():
        means = analysis.predictor.means(cells)
    return pd.DataFrame(means, index, analysis.data.columns) if labelled else means


def get_prediction(
    self: Any, data: Any = None, exog: Any = None, *, eval_env: Environment = None
) -> PredictionResults:
    """Predict each cell from the rest of its row, with a prediction interval.

    The intervals allow for the errors of the estimates, and for shrinkage and trimming. Without a
    penalty or outliers they are those of least squares.

    Parameters
    ----------
    data, exog, eval_env
        As in `predict`.

    Returns
    -------
    PredictionResults
    """
    analysis = analysis_of(self)
    cells, index, _ = _read(analysis, data, exog, eval_env)
    stacked = _stacked_index(index, analysis.data.columns)
    return PredictionResults(analysis.predictor, cells, stacked)


def outlier_test(
    self: Any, data: Any = None, exog: Any = None, *, eval_env: Environment = None
) -> pd.DataFrame:
    """Test whether each row comes from the same distribution as the inliers.

    A new row gets the test that the fitted rows had, on the cells that it has. Rules that need a
    group of rows, such as that for duplicates, apply to the fitted rows alone. `GGM` tests its
    rows only here, and keeps the outliers in its fit.

    Parameters
    ----------
    data, exog, eval_env
        As in `predict`.

    Returns
    -------
    DataFrame
        By row: the squared ``distance`` under the fitted network, as in `mahalanobis`; the
        ``pvalue``, which does not depend on the penalty; and ``outlier``, whether that is below
        0.005.
    """
    analysis = analysis_of(self)
    if data is None:
        _refuse_lone_exog(exog)
        with one_blas_thread():
            screen = fitted_screen(analysis.predictor)
        index = analysis.data.index
        distances, pvalues, is_outlier = analysis.fit.rows.distances, screen.pvalues, screen.flagged
    else:
        sample, index = new_rows(analysis.data, data, exog, eval_env, partial=True)
        with one_blas_thread():
            distances = analysis.fit.distances_of(sample)
            pvalues = new_row_pvalues(analysis.predictor, sample)
        is_outlier = pvalues < LEVEL
    return pd.DataFrame({"distance": distances, "pvalue": pvalues, "outlier": is_outlier}, index)


def impute(self: Any, data: Any = None, exog: Any = None, *, eval_env: Environment = None) -> Any:
    """Replace the missing cells, and those set aside, by what the rest of their row predicts.

    Parameters
    ----------
    data, exog, eval_env
        As in `predict`.

    Returns
    -------
    DataFrame or ndarray
        The variables; every other cell is untouched. A measured column gets its conditional mean.
        Any other gets the value whose score is that mean, so an item gets one of its answers.
    """
    analysis = analysis_of(self)
    cells, index, labelled = _read(analysis, data, exog, eval_env)
    typical = analysis.predictor.typical_values(cells)
    values = np.where(cells.is_unknown, typical, cells.sample.endog)
    return decoded(analysis.data, values).set_axis(index) if labelled else values


def explain(
    self: Any, row: Any, data: Any = None, exog: Any = None, *, eval_env: Environment = None
) -> pd.DataFrame:
    """Show why a row stands out.

    Parameters
    ----------
    row : label, Series or DataFrame
        A label in the index of `data`, or a position if that has no labels; or a new row itself.
    data, exog, eval_env
        As in `predict`.

    Returns
    -------
    DataFrame
        By variable, the largest ``z`` first: the ``value``, the value ``expected`` from the
        row's other cells that count, and their standardized difference ``z``.
    """
    analysis = analysis_of(self)
    if data is None and isinstance(row, pd.Series | pd.DataFrame | np.ndarray):
        cells = _read(analysis, row, exog, eval_env).cells
        if len(cells.z) != 1:
            raise ValueError(
                f"explain takes one row, and was given {len(cells.z)}. Name one of them, as in "
                "explain(label, data)."
            )
        return explanation(analysis, cells, 0)
    if data is None:
        _refuse_lone_exog(exog)
        place = _place(analysis.data.index, row, "a row that the model used; see rows")
        return explanation(analysis, analysis.predictor.fitted_cells(np.array([place])), 0)
    cells, index, _ = _read(analysis, data, exog, eval_env)
    return explanation(analysis, cells, _place(index, row, "a row of data"))


def _place(index: pd.Index, row: Any, what: str) -> int:
    try:
        places = np.atleast_1d(np.arange(len(index))[index.get_loc(row)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        raise ValueError(f"row={row!r} is not the label of {what}.") from None
    if len(places) != 1:
        raise ValueError(f"row={row!r} labels {len(places)} rows. Give the data a unique index.")
    return int(places[0])


def simulate(self: Any, nobs: int | None = None, rng: Seed = None) -> Any:
    """Draw independent rows from the fitted network, without outliers or missing values.

    Parameters
    ----------
    nobs : int, optional
        By default there is a row for each fitted one, with its label and its covariates. Any
        other number of rows gets the covariates of inliers that are drawn at random.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame or ndarray
        The variables with their names, units and categories, and as integers if they were whole
        numbers. The columns of a formula's covariates follow. Those of `exog` follow only if they
        were drawn anew.
    """
    analysis = analysis_of(self)
    data = analysis.data
    random = np.random.default_rng(check_seed(rng))
    n, p = data.endog.shape
    nobs = n if nobs is None else check_count("nobs", nobs)
    require_memory(32 * nobs * p, f"Simulating {nobs} rows", "Draw fewer at a time.")
    rows = np.arange(n) if nobs == n else analysis.predictor.draw_inliers(nobs, random)
    with one_blas_thread():
        values = analysis.predictor.draw(data.design[rows], random)
    covariates = data.covariate_frame().iloc[rows]
    if data.formula is None and nobs == n:
        covariates = covariates.iloc[:, :0]
    if not data.labelled:
        return np.column_stack([values, covariates.to_numpy(float)])
    frame = like_the_data(data, values, analysis.predictor.is_whole)
    if covariates.shape[1]:
        frame = pd.concat([frame, covariates.reset_index(drop=True)], axis=1)
    return frame.set_axis(data.index) if nobs == n else frame
