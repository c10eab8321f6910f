"""The comparison of networks: of independent groups, or of waves of the same subjects."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustggm._options import check_alpha, check_count, check_flag
from robustggm._progress import is_silenced, stage
from robustggm._resources import one_blas_thread
from robustggm._typing import Array
from robustggm.inference._differences import (
    degrees_of_freedom,
    linearized,
    sidak,
    wald,
    wald_pvalues,
    wave_correlations,
)
from robustggm.inference._groups import Group
from robustggm.inference._pairs import PairEstimates, adjust
from robustggm.report import _comparison as report
from robustggm.report._comparison_text import Compared, Fitted, describe, summarize
from robustggm.report._summary import Report
from robustggm.results._analysis import Analysis, analysis_of
from robustggm.results._estimates import Estimates
from robustggm.results._findings import doubts_about_tests
from robustggm.results._matching import (
    Fits,
    check_comparable,
    matched_groups,
    matched_pairs,
    variable_orders,
)
from robustggm.results._nodes import group_codes
from robustggm.results._shown import Shown
from robustggm.results._strengths import Measured, measure_networks, obstacle_to_tests
from robustggm.results._var_comparison import VARComparisonResults, is_in_time
from robustggm.storage._file import save
from robustggm.storage._schema import stored

# Below this p-value the networks are taken to differ, and each adds its own edges to the common
# graph. It is small, because a small group's own graph is noisy.
_KNOWN_TO_DIFFER = 0.01


@stored(
    "ComparisonResults",
    table="_table",
    method="_method",
    nobs="_nobs",
    strength="_strength",
    weights="_weights",
    doubts="_doubts",
    measured="_measured",
    fitted="_fitted",
    cautions="_cautions",
    df="_df",
)
class ComparisonResults:
    """Tests of whether networks differ. `compare` and ``compare_edges`` make it.

    Attributes
    ----------
    alpha : float
        The error rate of the ``reject`` column.
    names : list
        Of the groups or waves.
    paired : bool
    """

    def __init__(
        self, fits: Fits, paired: bool, alpha: float, method: str, groups: Any = None
    ) -> None:
        self.names = list(fits)
        self.paired = paired
        self.alpha = alpha
        self._method = method
        self._fits = fits
        self._shows_progress = not is_silenced()
        self._cautions = check_comparable(fits, paired)
        self._weights = [
            _edge_list(fit, order) for fit, order in zip(fits.values(), variable_orders(fits))
        ]
        data = next(iter(fits.values())).data
        self._variables = data.columns.tolist()
        self._communities = _communities(groups, self._variables, self._weights)

        if any(fit.known_pairs is None for fit in fits.values()):  # then estimate only once
            for fit, group in zip(fits.values(), self._groups):
                fit.keep_tests(group.covariance)
        pairs = matched_pairs(fits)
        self._nobs = [own.nobs for own in pairs]
        is_heavy_tailed = [  # as de-sparsified latent correlations are
            fit.estimator.base.is_pairwise and fit.pairs.lam > 0 for fit in fits.values()
        ]
        self._df = degrees_of_freedom(pairs, is_heavy_tailed)
        self._fitted = [_fitted(fit) for fit in fits.values()]
        with one_blas_thread():
            waves = self._groups if paired else None
            columns = _tests(pairs, waves, any(is_heavy_tailed), self._df, alpha, method)
        self._table = data.pair_table(*np.triu_indices(len(data.columns), 1), **columns)

    save = save

    @property
    def table(self) -> pd.DataFrame:
        """A row per pair, of partial correlations without shrinkage.

        For two networks: ``var1``, ``var2``; the ``difference``, first less second, and its
        ``se``; ``pvalue``, ``pvalue_adj`` and ``reject``; the statistic ``z``, from Fisher's
        transform; and ``partial_corr_1`` and ``partial_corr_2``. For more, ``difference`` is the
        largest less the smallest, ``chi2`` replaces ``z``, and there is no ``se``.
        """
        return self._table.copy()

    @property
    def pvalue(self) -> float:
        """The p-value of "the networks are the same": the least one, by Šidák's rule."""
        return sidak(self._table["pvalue"].to_numpy())

    @property
    def strength(self) -> pd.DataFrame:
        """The sum of the absolute partial correlations: ``"global"`` first, then by variable.

        A column per network is followed by the ``pvalue`` of equal strengths, and by
        ``pvalue_adj``, which allows for the number of variables. All networks are fitted without
        a penalty on one graph, so a small group is not made stronger by its noise. Where no test
        holds the p-values are NaN, and the summary says why.
        """
        if self._strength is None:
            raise ValueError("This comparison was saved without strengths. Compare the fits again.")
        return self._strength.copy()

    @property
    def expected_influence(self) -> pd.DataFrame:
        """The sum of the partial correlations with their signs, laid out as `strength` is."""
        return self._measure("expected_influence")

    @property
    def bridge_strength(self) -> pd.DataFrame:
        """As `strength`, of the edges between the ``groups`` of variables given to `compare`."""
        return self._measure("bridge_strength")

    @property
    def bridge_influence(self) -> pd.DataFrame:
        """As `expected_influence`, of the edges between the ``groups`` of variables."""
        return self._measure("bridge_influence")

    @property
    def predictability(self) -> pd.DataFrame:
        """Each variable's adjusted R squared on its neighbours; ``"global"`` is their mean."""
        return self._measure("predictability")

    def _measure(self, name: str) -> pd.DataFrame:
        if self._measured is None:
            raise ValueError(f"This comparison was saved without {name}. Compare the fits again.")
        tables = dict(self._measured.tables)
        if name not in tables:
            raise ValueError(
                f"{name} sums a variable's edges to other groups of variables, so it needs "
                'compare(..., groups=), with a dict of each group\'s variables or "communities".'
            )
        return tables[name].copy()

    @cached_property
    def _groups(self) -> list[Group]:
        return matched_groups(self._fits, self.paired)

    @cached_property
    def _measured(self) -> Measured | None:
        """All measures, which older files lack."""
        with stage("Comparing the strengths", self._shows_progress), one_blas_thread():
            return measure_networks(
                self._groups,
                self.names,
                self._variables,
                self._communities,
                differ=self.pvalue < _KNOWN_TO_DIFFER,
                obstacle=obstacle_to_tests(self._fits),
                alpha=self.alpha,
                method=self._method,
            )

    @cached_property
    def _strength(self) -> pd.DataFrame | None:
        return self._measure("strength")

    @cached_property
    def _doubts(self) -> list[tuple[Hashable, str]]:
        return [
            (name, text) for name, fit in self._fits.items() for text in doubts_about_tests(fit)
        ]

    def summary(self, *, max_rows: int = 12) -> Report:
        """Tabulate the global tests and the pairs that differ most.

        Parameters
        ----------
        max_rows : int

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        with stage("Comparing the networks", vars(self).get("_shows_progress", True)):
            return summarize(self._figures(check_count("max_rows", max_rows)), *self._findings())

    def describe_method(self) -> str:
        """Write the methods paragraph of a paper.

        Returns
        -------
        str
            The groups, their models, the tests and what they assume, references and the version.
        """
        return describe(self._figures(1), self._fitted, *self._findings())

    def _findings(self) -> tuple[dict[str, pd.DataFrame], int | None, str | None, list[str]]:
        """Return the measures, the common graph's size, why they have no test, and the cautions."""
        doubts = [
            f"The p-values cannot be trusted. In {name!r}, {doubt}." for name, doubt in self._doubts
        ]
        cautions = [*doubts, *self._cautions]
        if measured := self._measured:
            return dict(measured.tables), measured.n_edges, measured.obstacle, cautions
        return {} if self._strength is None else {"strength": self._strength}, None, None, cautions

    def plot(self, ax: Any = None, *, n_pairs: int = 20) -> Any:
        """Draw the networks on one layout and one scale, above their clearest differences.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Gets the differences alone.
        n_pairs : int
            The most pairs to show. For two networks they have intervals of level 1 - alpha.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return report.plot(self._figures(check_count("n_pairs", n_pairs)), self._weights, ax)

    def _figures(self, count: int) -> Compared:
        sizes = self._table["z" if len(self.names) == 2 else "chi2"].dropna().abs()
        return Compared(
            names=self.names,
            nobs=self._nobs,
            paired=self.paired,
            table=self._table,
            shown=self._table.loc[sizes.nlargest(count).index],
            pvalue=self.pvalue,
            df=self._df,
            alpha=self.alpha,
            method=self._method,
        )

    def __getstate__(self) -> dict[str, Any]:
        computed = {name: getattr(self, name) for name in ("_doubts", "_measured", "_strength")}
        return {**vars(self), **computed, "_groups": None, "_fits": None}

    def __repr__(self) -> str:
        count = self._table["reject"].sum()
        differ = f"{count} of {len(self._table)} pairs differ"
        return f"<ComparisonResults: p = {self.pvalue:.3g}, {differ}>"


def compare(
    results: Mapping[Hashable, Any],
    paired: bool = False,
    *,
    alpha: float = 0.05,
    method: str = "fdr_bh",
    groups: Any = None,
    progress: bool = True,
) -> Any:
    """Test whether two or more networks differ: as a whole, pair by pair, and in strength.

    Parameters
    ----------
    results : dict of results
        By the name of each group or wave. They have the same variables, in any order and units,
        and tests of edges. Their penalties play no part in the tests.
    paired : bool
        Whether rows with the same label are the same subject. A subject may be missing from a
        wave, or be an outlier in it.
    alpha, method
        As in `GGMResults.edge_tests`.
    groups : dict, list or "communities", optional
        Groups of variables, as in `GGMResults.centrality`, between which bridges are compared.
        Communities are those of the mean of the fitted networks.
    progress : bool
        Whether work that takes over two seconds shows a line on stderr, here and in the results.

    Returns
    -------
    ComparisonResults
        Or `VARComparisonResults`, for fits of a `TrimmedVAR`.
    """
    if isinstance(results, list | tuple):
        results = dict(enumerate(results, 1))
    if not isinstance(results, Mapping) or len(results) < 2:
        raise ValueError("results must be a dict of two or more fitted models, by name.")
    if is_in_time(results, check_flag("paired", paired)):
        if groups is not None:
            raise ValueError(
                "groups= is not accepted for fits of a TrimmedVAR. To compare bridges, give "
                "compare their .contemporaneous or .between networks."
            )
        with stage("Comparing the networks", progress):
            return VARComparisonResults(results, check_alpha(alpha), method, compare)
    for name, res in results.items():
        if not isinstance(res, Estimates):
            raise ValueError(
                f"A comparison needs fits with tests of edges, but {name!r} is a "
                f"{type(res).__name__}."
            )
    fits = {name: analysis_of(res) for name, res in results.items()}
    with stage("Comparing the networks", progress):
        return ComparisonResults(fits, bool(paired), check_alpha(alpha), method, groups)


def _tests(
    pairs: list[PairEstimates],
    waves: list[Group] | None,
    has_heavy_tails: bool,
    df: float,
    alpha: float,
    method: str,
) -> dict[str, Array]:
    """Return the columns of the table."""
    z = np.array([own.fisher_z for own in pairs])
    se = np.array([own.fisher_se for own in pairs])
    is_tested = ~np.isnan(z + se).any(axis=0)
    se = np.where(is_tested, se, 1.0).T
    across = wave_correlations(waves, is_tested) if waves else np.eye(len(pairs))
    covariance = across * se[:, :, None] * se[:, None, :]
    z = np.nan_to_num(z)
    chi2 = wald(z, covariance)
    if has_heavy_tails:
        chi2 = np.minimum(chi2, wald(linearized(z, se.T), covariance))
    chi2[~is_tested] = np.nan
    pvalues = wald_pvalues(chi2, len(pairs), df)
    reject, adjusted = adjust(pvalues, alpha, method)

    corr = np.where(is_tested, np.tanh(z), np.nan)
    verdicts = {"pvalue": pvalues, "pvalue_adj": adjusted, "reject": reject}
    estimates = {f"partial_corr_{i}": values for i, values in enumerate(corr, 1)}
    if len(corr) > 2:
        return {"difference": np.ptp(corr, axis=0), **verdicts, "chi2": chi2, **estimates}
    difference = corr[0] - corr[1]
    slopes = (1 - corr.T**2) * [1, -1]  # of the difference, by each Fisher's z
    se = np.sqrt(np.einsum("ma,mab,mb->m", slopes, covariance, slopes))
    z = np.sign(difference) * np.sqrt(chi2)
    return {"difference": difference, "se": se, **verdicts, "z": z, **estimates}


def _communities(groups: Any, variables: list[Any], graphs: list[report.Edges]) -> Array | None:
    """Return each variable's group, or None if no groups are given."""
    if groups is None:
        return None
    mean = np.zeros((len(variables), len(variables)))
    for j, k, partial_corr in graphs:
        mean[np.minimum(j, k), np.maximum(j, k)] += partial_corr / len(graphs)
    j, k = np.nonzero(mean)
    return group_codes(groups, variables, Shown(j, k, mean[j, k], -mean[j, k]))[0]


def _fitted(fit: Analysis) -> Fitted:
    dependence = fit.dependence
    margins = fit.fit.moments.margins
    return Fitted(
        method=fit.estimator.base.name,
        nobs=len(fit.data.endog),
        covariates=[str(name) for name in fit.data.covariate_frame()] if fit.data.terms else [],
        has_ranks=margins is not None and any(scores is not None for scores in margins.maps),
        is_desparsified=bool(fit.pairs.lam),
        cov_type=dependence.cov_type,
        is_survey=dependence.is_survey,
    )


def _edge_list(fit: Analysis, order: Array) -> report.Edges:
    """Return a fit's edges, with their ends numbered as the first fit's variables are."""
    j, k, partial_corr = fit.ranked_edges()
    places = np.argsort(order)
    return places[j], places[k], partial_corr
