"""The trimmed graphical VAR: networks in time, for one series or many subjects."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_count, is_number, refuses_weights
from robustggm._progress import stage
from robustggm._resources import check_design, one_blas_thread
from robustggm._typing import Mask
from robustggm.data._dataset import Dataset
from robustggm.data._dependence import Dependence
from robustggm.data._factors import capture
from robustggm.data._occasions import Keys, read_occasions, without_keys
from robustggm.data._reading import Reader
from robustggm.data._tables import to_table
from robustggm.dynamics._detection import judged_columns, usual_h
from robustggm.dynamics._series import Series
from robustggm.dynamics._temporal import check_size
from robustggm.estimators._trimmed import Plain, Trimming
from robustggm.models._ggm import GGM
from robustggm.models._margins import check_margins, column_kinds
from robustggm.models._trimmed import TrimmedGGM, rows_to_keep
from robustggm.results._analysis import Analysis
from robustggm.results._screened import RefinedResults
from robustggm.results._tested import GGMResults
from robustggm.results._var import VARResults
from robustggm.results._var_analysis import Settings, VARAnalysis, fit_networks, series_of
from robustggm.storage._schema import stored

# With fewer, a variance from the subjects has so few degrees of freedom that it doubles intervals.
_LEAST_CLUSTERS = 5


@stored("TrimmedVAR", data="_data", occasions="_occasions", lags="_lags", kinds="_kinds")
class TrimmedVAR:
    """A sparse vector autoregression with a network of its innovations, which resists outliers.

    Parameters
    ----------
    endog : DataFrame or array_like of shape (n, p)
        A row per occasion, in any order, and a column per variable. The columns that `subject`,
        `day` and `time` name are no variables.
    exog : DataFrame or array_like of shape (n, q), optional
        Covariates, such as a trend. They enter each equation beside the lags.
    lags : int
        The number of earlier occasions that each one depends on. With 0, `subject` gives the
        networks within and between groups of rows.
    subject, day, time : label, optional
        Columns, or levels of the index. A lag never crosses a subject, a day or a missed
        occasion. Without `time`, an index of dates or periods gives it, and else the order of
        the rows does.
    missing : {"keep", "drop", "raise"}
        What to do with rows that lack a value. "keep" uses every observed cell, and "drop"
        treats such a row as a missed occasion.
    margins : None, "auto" or dict
        As in `TrimmedGGM`. Items and skewed columns then enter by their normal scores, and their
        coefficients are on that scale.

    Notes
    -----
    With mu the level of a subject, its occasions follow ::

        y_t - mu = B_1 (y_{t-1} - mu) + ... + B_L (y_{t-L} - mu) + e_t

    The temporal network is that of the B, the contemporaneous one that of the innovations e, and
    the network between subjects that of their levels. The outliers are found by the Trimmed
    Graphical Lasso, with the lags as covariates.
    """

    @refuses_weights
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        lags: int = 1,
        subject: Hashable = None,
        day: Hashable = None,
        time: Hashable = None,
        missing: str = "keep",
        margins: Any = None,
    ) -> None:
        if is_number(exog):
            raise ValueError(
                f"exog={exog!r} is not a table. For that many lags, write lags={exog!r}."
            )
        keys = Keys(subject, day, time)
        frame = to_table(endog, "endog", "y").frame
        keys.check(frame)
        variables = without_keys(frame, keys) if keys.given() else endog
        data = _reader(missing, margins).tables(variables, exog)
        self._take(data, frame, keys, lags, margins)

    @classmethod
    @refuses_weights
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        missing: str = "keep",
        *,
        lags: int = 1,
        subject: Hashable = None,
        day: Hashable = None,
        time: Hashable = None,
        margins: Any = None,
        eval_env: Any = 0,
    ) -> "TrimmedVAR":
        """Create the model from a formula.

        Parameters
        ----------
        formula : str
            As in `TrimmedGGM.from_formula`. ``"."`` passes over the columns that `subject`, `day`
            and `time` name, and ``". ~ day + C(beep)"`` takes out a trend and the time of day.
        data : DataFrame or other table with names
        subset : array_like, optional
            Row labels, or a boolean per row. The other rows count as missed occasions.
        missing, lags, subject, day, time, margins
            As in the constructor.
        eval_env : int or dict
            As in `TrimmedGGM.from_formula`.

        Returns
        -------
        TrimmedVAR
        """
        keys = Keys(subject, day, time)
        frame = to_table(data, "data", "y").frame
        keys.check(frame)
        env = capture(eval_env, depth=2)
        table = without_keys(frame, keys, formula)
        dataset = _reader(missing, margins).formula(formula, table, subset, env)
        model = cls.__new__(cls)
        cls._take(model, dataset, frame, keys, lags, margins)
        return model

    def _take(
        self, data: Dataset, frame: pd.DataFrame, keys: Keys, lags: Any, margins: Any
    ) -> None:
        self._lags = check_count("lags", lags, 0)
        self._occasions = read_occasions(frame, keys, data)
        self._data = data
        given = check_margins(margins)
        self._kinds = None if given is None else column_kinds(data, dict(given))
        _check_pairs(series_of(data, self._occasions, self._lags), keys)

    @refuses_weights
    def fit(
        self,
        lam: Any = "ebic",
        h: Any = None,
        *,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> VARResults:
        """Find the outliers, estimate and test all coefficients, and choose the graphs.

        Parameters
        ----------
        lam : "ebic" or float
            The extended BIC chooses each graph. A number below 1 is instead about the least
            standardized weight that stays, and 0 keeps every edge. The graphs are then fitted
            without a penalty, and no test depends on them.
        h : float or int, optional
            The pairs that the fit which finds the outliers keeps: a share in (0.5, 1], or a
            count. By default it is 0.6, or more where ties or many variables need that. With 1.0
            no occasion is tested or set aside, and the estimates are those of least squares.
        cov_type : {"robust", "nonrobust", "cluster", "HAC"}, optional
            As in `TrimmedGGM.fit`. By default, five or more subjects are clusters, which allows
            for coefficients that differ between them. Otherwise it is "robust".
        cov_kwds : dict, optional
            As in `TrimmedGGM.fit`. The ``groups`` of "cluster" are by default the subjects.
        progress : bool
            Show a line once the work has taken a few seconds.

        Returns
        -------
        VARResults

        Raises
        ------
        NoFitError
            If too few pairs are left, or the lags are collinear.
        """
        data, occasions = self._data, self._occasions
        series = series_of(data, occasions, self._lags)
        dependence = self._dependence(series, cov_type, cov_kwds)
        judged = judged_columns(series, self._kinds)
        estimator = _estimator(series, judged, h)
        settings = Settings(self._lags, estimator, _threshold(lam), dependence, self._kinds, judged)
        labels = data.index[occasions.rows]
        with stage("Fitting networks in time", progress), one_blas_thread():
            networks = fit_networks(series, settings, data, labels, occasions.subject_labels)
            analysis = VARAnalysis.of(data, occasions, settings, networks)
        contemporaneous = _undirected(networks.contemporaneous, settings)
        between = None if networks.between is None else _undirected(networks.between, settings)
        return VARResults(self, analysis, contemporaneous, between)

    def _dependence(self, series: Series, cov_type: Any, cov_kwds: Any) -> Dependence:
        """Check `cov_type` and `cov_kwds`, for the occasions in the order of time."""
        timeline = series.timeline
        subject = Keys(*self._occasions.keys).subject
        if isinstance(cov_kwds, Mapping) and "strata" in cov_kwds:
            raise ValueError("TrimmedVAR does not support strata; leave them out of cov_kwds.")
        if cov_type is None:
            cov_type = "cluster" if timeline.n_subjects >= _LEAST_CLUSTERS else "robust"
        by_subject = not cov_kwds or (isinstance(cov_kwds, Mapping) and _names(cov_kwds, subject))
        if cov_type == "cluster" and by_subject and timeline.n_subjects > 1:
            return Dependence("cluster", timeline.subjects, groups_name=subject)
        dependence = Dependence.of(self._data, cov_type, cov_kwds)
        if series.has_levels and dependence.cov_type in ("nonrobust", "HAC"):
            raise ValueError(
                f"cov_type={cov_type!r} is not supported for several subjects, since centring ties "
                "each one's occasions together. Use 'cluster', which allows for any dependence "
                "within a subject, or 'robust'."
            )
        if dependence.cov_type == "HAC":  # its blocks are already those of rows in time order
            return dependence.take(np.arange(len(timeline.steps)))
        dependence = dependence.take(self._occasions.rows)
        if dependence.units is None or timeline.n_subjects == 1:
            return dependence
        if np.diff(dependence.units)[np.diff(timeline.subjects) == 0].any():
            raise ValueError(
                "groups changes within a subject. Each subject must lie in one group, as the "
                "members of a family do."
            )
        return dependence

    @property
    def lags(self) -> int:
        """The number of lags."""
        return self._lags

    @property
    def endog_names(self) -> list[Hashable]:
        """The variables' labels."""
        return list(self._data.columns)

    @property
    def exog_names(self) -> list[Hashable]:
        """The labels of the intercept and the covariates."""
        return list(self._data.covariates)

    @property
    def nobs(self) -> int:
        """The number of occasions."""
        return len(self._occasions.rows)

    @property
    def dropped_rows(self) -> pd.Index:
        """The labels of the rows left out for their missing values."""
        return self._data.dropped

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return self._data.formula.text if self._data.formula else None

    def __repr__(self) -> str:
        n_subjects = self._occasions.timeline.n_subjects
        subjects = f" of {n_subjects} subjects" * (n_subjects > 1)
        p = len(self._data.columns)
        return f"<TrimmedVAR({self._lags}): {self.nobs} occasions{subjects}, {p} variables>"


def _reader(missing: str, margins: Any) -> Reader:
    return Reader(True, missing, ordinal=check_margins(margins) is not None)


def _names(cov_kwds: Mapping[str, Any], subject: Hashable) -> bool:
    """Tell whether the groups are given as the subjects' own column."""
    groups = cov_kwds.get("groups")
    return len(cov_kwds) == 1 and np.isscalar(groups) and groups == subject


def _check_pairs(series: Series, keys: Keys) -> None:
    """Refuse a timeline that gives too few pairs, and say what has broken it."""
    timeline = series.timeline
    if series.lags == 0 and not series.has_levels:
        raise ValueError(
            "lags=0 needs subject=, with several subjects that have several rows each. For "
            "independent rows, use TrimmedGGM."
        )
    if len(series.responses) == 0:
        remedy = "Use fewer lags, or a time that numbers each subject's occasions 1, 2, 3."
        if timeline.sizes().max() == 1:
            remedy = "Each subject has only one row; for those, use TrimmedGGM."
        elif keys.day is not None and (np.diff(timeline.days) != 0).all():
            remedy = f"Each day has only one row, so give that column as time={keys.day!r}."
        raise ValueError(
            f"No occasion directly follows {series.lags} other(s) of its subject and day, so "
            f"there are no pairs to fit. {remedy}"
        )
    if series.has_levels and (stable := series.is_stable_variable).any():
        raise ValueError(
            f"Column {series.sample.naming(stable)} never changes within a subject, so it has no "
            "place in their networks. Leave it out, or make it a covariate."
        )
    check_design(len(series.responses), series.n_lagged, f"With lags={series.lags}, a matrix")
    sizes = np.bincount(timeline.subjects[series.responses])
    n_levels = np.count_nonzero(sizes) if series.has_levels else 0
    check_size(series, len(series.responses), int(n_levels))


def _threshold(lam: Any) -> float | None:
    if isinstance(lam, str) and lam == "ebic":
        return None
    if not (is_number(lam) and 0 <= lam < 1):
        raise ValueError(
            f"lam={lam!r} is not accepted by TrimmedVAR; use 'ebic', or a number >= 0 and < 1."
        )
    return float(lam)


def _estimator(series: Series, judged: Mask, h: Any) -> Trimming:
    n = len(series.responses)
    if h is None:
        return Trimming(h=usual_h(series, judged), nobs=n, standardize=True)
    try:
        count = rows_to_keep(h, n)
    except ValueError:
        raise ValueError(
            f"h={h!r} is not accepted; it must keep more than half of the {n} pairs. Use a float "
            f"in (0.5, 1] for a share (1.0 keeps all), or an int from {n // 2 + 1} to {n}."
        ) from None
    return (Plain if count == n else Trimming)(h=count, nobs=n, standardize=True)


def _undirected(analysis: Analysis, settings: Settings) -> GGMResults:
    """Return the refined results that a model of these rows would give."""
    model = object.__new__(TrimmedGGM) if settings.screens else object.__new__(GGM)
    model._take(analysis.data, True, None)
    return (RefinedResults if settings.screens else GGMResults)(model, analysis)
