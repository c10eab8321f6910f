"""What results in time have, and the steps from a series of occasions to its three networks."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustggm._options import NoFitError
from robustggm._typing import Array, Mask
from robustggm.checks._finding import Finding
from robustggm.data._dataset import Dataset, intercept
from robustggm.data._dependence import Dependence
from robustggm.data._occasions import Occasions
from robustggm.data._sample import Sample
from robustggm.dynamics._checks import findings
from robustggm.dynamics._detection import detect
from robustggm.dynamics._forecast import Forecaster
from robustggm.dynamics._levels import Denoising, noise_in_means, subject_means
from robustggm.dynamics._pairs import Pairs
from robustggm.dynamics._series import Series
from robustggm.dynamics._temporal import Regression, Temporal
from robustggm.estimators._fit import Fit, RowWeights
from robustggm.estimators._trimmed import Plain, Trimming
from robustggm.glasso._penalty import Penalty
from robustggm.glasso._solve import solve
from robustggm.moments._margins import Maps, Margins, fit_margins
from robustggm.results._analysis import Analysis
from robustggm.results._refitting import refit
from robustggm.screening._screen import Screen
from robustggm.screening._tied import tied_columns
from robustggm.storage._schema import stored

LEAST_SUBJECTS = 10  # for a network between them; with fewer, no edge could pass a test
# If noise leaves the means less of their information than this, and fewer effective subjects than
# that, an empty network between subjects says more about the noise than about the levels.
_LEAST_RELIABLE, _ENOUGH_SUBJECTS = 0.1, 30


@stored("VARSettings")
@dataclass(frozen=True, eq=False)
class Settings:
    """The checked options of a fit.

    Attributes
    ----------
    lags : int
    estimator : Trimming
    lam : float or None
        None has the graphs chosen by the extended BIC.
    dependence : Dependence
        Among the occasions, in the order of their timeline.
    kinds : ndarray of `Kind`, or None
        Of the columns, if the model has margins.
    judged : ndarray of bool
        The columns on which occasions are tested together.
    """

    lags: int
    estimator: Trimming
    lam: float | None
    dependence: Dependence
    kinds: Array | None
    judged: Mask

    @property
    def screens(self) -> bool:
        """Whether occasions are tested for being outliers."""
        return not isinstance(self.estimator, Plain)


class Networks(NamedTuple):
    """The fits of one series. `obstacle` says why subjects with levels have no `between`."""

    pairs: Pairs
    screen: Screen
    margins: Margins | None
    temporal: Temporal
    contemporaneous: Analysis
    between: Analysis | None
    obstacle: str | None


@stored("VARAnalysis")
@dataclass(frozen=True, eq=False, kw_only=True)
class VARAnalysis:
    """One fit in time, as arrays.

    Attributes
    ----------
    screen : Screen
        The verdict on each occasion, in the order of the timeline.
    margins : Margins or None
        The scale of all estimates, if it is not that of the data.
    responses : ndarray of int
        The occasions whose pairs the estimates use.
    found : list of tuple
        The fields of each finding.
    """

    data: Dataset
    occasions: Occasions
    settings: Settings
    screen: Screen
    margins: Margins | None
    responses: Array
    temporal: Temporal
    forecaster: Forecaster
    found: list[Finding]

    @classmethod
    def of(
        cls, data: Dataset, occasions: Occasions, settings: Settings, networks: Networks
    ) -> "VARAnalysis":
        """Keep what results need of the fits, and check the data."""
        pairs = networks.pairs
        found = list(findings(pairs, occasions, networks.temporal))
        if networks.margins is None:
            tied = tied_columns(data.endog)
            skewed = [
                own.variables for own in networks.contemporaneous.findings if own.kind == "skew"
            ]
            if len(columns := np.unique(np.concatenate([np.flatnonzero(tied), *skewed]))):
                found.append(Finding("margins", columns))
        nothing = np.empty(0, int)
        if networks.obstacle:
            found.append(Finding("no between", nothing, networks.obstacle))
        if networks.between is not None:
            levels = networks.between.estimator.estimate(
                networks.between.data.sample, networks.between.fit, networks.between.screen
            )
            effective_n = float(np.median(levels.effective_n))
            if effective_n < min(_LEAST_RELIABLE * levels.nobs, _ENOUGH_SUBJECTS):
                found.append(Finding("unreliable", nothing, (levels.nobs, effective_n)))
        if networks.screen.obstacle:
            found.append(Finding("untested", nothing, networks.screen.obstacle))
        return cls(
            data=data,
            occasions=occasions,
            settings=settings,
            screen=networks.screen,
            margins=networks.margins,
            responses=pairs.responses,
            temporal=networks.temporal,
            forecaster=Forecaster.of(pairs, networks.temporal.sparse),
            found=found,
        )

    @cached_property
    def series(self) -> Series:
        """The occasions in time order."""
        return series_of(self.data, self.occasions, self.settings.lags)

    @property
    def findings(self) -> list[Finding]:
        """What the checks found."""
        return [Finding(*fields) for fields in self.found]

    def slope_table(self, **columns: Array) -> pd.DataFrame:
        """Return a table with a row per slope, in the order of ``coefs.ravel()``."""
        names = self.data.columns.to_flat_index()
        p = len(names)
        lag, target, source = np.indices((self.settings.lags, p, p)).reshape(3, -1)
        values = {name: matrix[target, lag * p + source] for name, matrix in columns.items()}
        labels = {"source": names[source], "target": names[target], "lag": lag + 1}
        return pd.DataFrame(labels | values)


def series_of(data: Dataset, occasions: Occasions, lags: int) -> Series:
    """Put a dataset's rows in the order of time."""
    return Series(data.sample.take(occasions.rows), occasions.timeline, lags)


def fit_networks(
    series: Series, settings: Settings, data: Dataset, labels: pd.Index, subjects: pd.Index | None
) -> Networks:
    """Find the outliers, and fit all networks. The indexes label the occasions and the subjects."""
    screen = Screen.of(np.zeros(series.sample.nobs, np.int8))
    maps: Maps = [None] * int(settings.judged.sum())
    if settings.screens:
        screen, maps = detect(series, settings.estimator, settings.judged, settings.kinds)
    margins = None
    if settings.kinds is not None:
        inliers = series.sample.take(np.flatnonzero(~screen.flagged))
        margins = fit_margins(inliers, settings.kinds, settings.judged, maps)
        series = replace(series, sample=margins.scores(series.sample))
    pairs = Pairs(series, screen.flagged)
    regression = Regression(pairs, screen if settings.screens else None)
    temporal = regression.temporal(settings.dependence.take(pairs.responses), settings.lam)
    contemporaneous = _contemporaneous(pairs, temporal.slopes, screen, settings, data, labels)
    between = obstacle = None
    if series.has_levels and subjects is not None:
        try:
            between = _between(regression, settings, data, subjects)
        except NoFitError as error:
            obstacle = str(error)
    return Networks(pairs, screen, margins, temporal, contemporaneous, between, obstacle)


def _contemporaneous(
    pairs: Pairs,
    slopes: Array,
    screen: Screen,
    settings: Settings,
    data: Dataset,
    labels: pd.Index,
) -> Analysis:
    """Refine the network of the innovations, under the verdicts that the occasions already have."""
    series = pairs.series
    sample = pairs.innovations(slopes)
    if series.has_levels:
        covariates = ["Intercept", *data.covariates[~series.is_stable_covariate]]
        shift = np.zeros(len(covariates))
    else:
        lagged = [f"L{lag}.{name}" for lag in range(1, series.lags + 1) for name in data.columns]
        covariates = [*data.covariates, *lagged]
        shift = np.r_[data.shift, np.tile(pairs.levels[0], series.lags)]
    rows = _dataset(data, sample, labels[pairs.judged], covariates, shift)
    screen = screen.take(pairs.judged)
    inliers = sample.take(np.flatnonzero(~screen.flagged))
    first = _first_fit(Plain(h=inliers.nobs, nobs=inliers.nobs, standardize=True), inliers)
    first = replace(first, rows=RowWeights.keeping(~screen.flagged))
    dependence = settings.dependence.take(pairs.judged)
    known_screen = screen if settings.screens else None
    analysis = Analysis(rows, settings.estimator, first, None, dependence, known_screen)
    return _refined(analysis, settings.lam)


def _between(
    regression: Regression, settings: Settings, data: Dataset, subjects: pd.Index
) -> Analysis:
    """Refine the network of the subjects' means, less the noise in them."""
    pairs = regression.pairs
    series = pairs.series
    timeline = series.timeline
    means = subject_means(pairs)
    is_complete = np.asarray(~np.isnan(means.endog).any(axis=1))
    sample = means.take(np.flatnonzero(is_complete))
    if sample.nobs < LEAST_SUBJECTS:
        raise NoFitError(
            f"It needs at least {LEAST_SUBJECTS} subjects who have every variable, and there are "
            f"{sample.nobs}."
        )
    counted = timeline.take(np.flatnonzero(~pairs.outliers & is_complete[timeline.subjects]))
    noise, noise_error = noise_in_means(regression, counted)
    estimator = Denoising(
        h=settings.estimator.rows_kept(sample.nobs),
        nobs=sample.nobs,
        standardize=True,
        noise=noise,
        noise_error=noise_error,
        screens=settings.screens,
    )
    stable = series.is_stable_covariate
    rows = _dataset(
        data, sample, subjects, list(data.covariates[stable]), data.shift[stable], is_complete
    )
    first = _first_fit(estimator, sample)
    dependence = _between_subjects(settings.dependence, timeline.subjects, is_complete)
    return _refined(Analysis(rows, estimator, first, None, dependence), settings.lam)


def _between_subjects(dependence: Dependence, subjects: Array, used: Mask) -> Dependence:
    """Return the groups of the subjects, if a group has several. Else they are independent."""
    first_rows = np.unique(subjects, return_index=True)[1]
    of_subjects = dependence.take(first_rows[used])
    is_grouped = of_subjects.n_units is not None and of_subjects.n_units < np.count_nonzero(used)
    return of_subjects if is_grouped else Dependence()


def _first_fit(estimator: Trimming, sample: Sample) -> Fit:
    """Fit the lasso that a refinement starts from, at the rate of the paper's corollaries."""
    return estimator.bind(sample).fit(float(np.sqrt(np.log(sample.n_variables) / sample.nobs)))


def _refined(analysis: Analysis, lam: float | None) -> Analysis:
    """Choose the graph, or take that of the lasso at `lam`; and fit it without a penalty."""
    p = analysis.fit.n_variables
    if lam is None:
        return refit(analysis)
    graph = np.ones((p, p), bool)
    if lam > 0:
        covariance = analysis.covariance().estimate.covariance
        graph = solve(covariance, Penalty.of(lam, p), analysis.estimator.tol).matrix != 0
    return refit(analysis, graph)


def _dataset(
    data: Dataset,
    sample: Sample,
    index: pd.Index,
    covariates: list[Hashable],
    shift: Array,
    used: Mask | None = None,
) -> Dataset:
    """Label rows that were derived from a dataset. `used` marks them in `index`."""
    used = np.ones(len(index), bool) if used is None else used
    has_intercept = sample.design.shape[1] > 0 and intercept(sample.design) == 0
    return Dataset(
        endog=sample.endog,
        design=sample.design,
        shift=shift,
        columns=data.columns,
        index=index[used],
        covariates=pd.Index(covariates, tupleize_cols=False),
        dropped=index[~used],
        source_index=index,
        positions=np.flatnonzero(used),
        gaps=np.flatnonzero(~used),
        levels=[None] * sample.n_variables,
        labelled=data.labelled,
        adds_intercept=has_intercept and covariates[0] == "Intercept",
        missing="keep" if sample.has_missing else "drop",
    )
