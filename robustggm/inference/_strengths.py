"""Strengths and related measures of several networks, and tests of whether they differ.

Summing the absolute values of all pairs would mostly sum noise, and more of it in a smaller group.
So one graph is chosen from the pooled correlations, each group is fitted on it without a penalty,
and an edge counts with the sign that it has in the pooled fit. A measure is then a smooth function
of the correlations on the edges. See docs/methods/comparing.md.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array

from robustggm._progress import tick
from robustggm._typing import Array, Mask
from robustggm.glasso._linalg import Precision
from robustggm.inference._differences import wald, wald_pvalues
from robustggm.inference._groups import Group, covariance_across
from robustggm.moments._repair import repaired
from robustggm.structure._concave import choose_graph
from robustggm.structure._graph import fit_on_graph

MOST_PARAMETERS = 6000  # edges and variables; their information matrix then takes 300 MB
_TOL = 1e-4  # of a fitted correlation, and far below its standard error
_RIDGE = 1e-12  # on the information's diagonal, relative; collinear columns make it singular


class Measure(NamedTuple):
    """How a measure is made from a fit. Each has a global value, and then one for each variable.

    Attributes
    ----------
    kind : {"absolute", "signed", "predictability"}
        The first two sum a variable's partial correlations, and globally those of all edges.
    counted : ndarray of bool, shape (p, p), or None
        The pairs in the sums, if not all.
    """

    kind: str
    counted: Mask | None = None


class GraphFit:
    """A fit on the edges (j, k), whose partial correlations count with the given signs.

    `size` is the effective sample size, for which R squared is adjusted.
    """

    def __init__(
        self, precision: Precision, j: Array, k: Array, signs: Array, size: float = np.inf
    ) -> None:
        self.precision = precision
        self.j = j
        self.k = k
        self.signs = signs
        self.diagonal = precision.matrix.diagonal()
        self.units = (self.diagonal[j] * self.diagonal[k]) ** -0.5
        self.partial_corr = -precision.matrix[j, k] * self.units
        degrees = np.bincount(np.r_[j, k], minlength=len(self.diagonal))
        self.adjustment = 1 / np.maximum(1 - degrees / size, 1 / size)
        self._factor: tuple[Array, bool] | None = None

    def values(self, measure: Measure) -> Array:
        """Return the global value, and each variable's."""
        r_squared = 1 - self.adjustment / self.diagonal
        return self._loadings(measure) @ np.r_[self.partial_corr, r_squared]

    def gradient(self, measure: Measure) -> Array:
        """Return the slopes of `values` in the correlations of the edges, as (edges, 1 + p).

        The fit reproduces the correlations R on the edges and the diagonal. Differentiating that
        gives dR = -H d(theta), where theta holds the edges' entries and half of each diagonal
        entry, and H is the matrix that `_information` returns.
        """
        if self._factor is None:
            self._factor = cho_factor(self._information(), overwrite_a=True)
        in_theta = (self._loadings(measure) @ self._jacobian()).toarray()
        return -cho_solve(self._factor, in_theta.T)[: len(self.j)]

    def _loadings(self, measure: Measure) -> csr_array:
        """Return the measure as a linear map of the partial correlations and the R squared."""
        m, p = len(self.j), len(self.diagonal)
        if measure.kind == "predictability":
            rows = np.r_[np.zeros(p, int), 1 + np.arange(p)]
            columns = np.tile(m + np.arange(p), 2)
            weights = np.r_[np.full(p, 1 / p), np.ones(p)]
        else:
            of_edges = self.signs if measure.kind == "absolute" else np.ones(m)
            if measure.counted is not None:
                of_edges = of_edges * measure.counted[self.j, self.k]
            rows = np.r_[np.zeros(m, int), 1 + self.j, 1 + self.k]
            columns = np.tile(np.arange(m), 3)
            weights = np.tile(of_edges, 3)
        return csr_array((weights, (rows, columns)), (1 + p, m + p))

    def _jacobian(self) -> csr_array:
        """Return the slopes of the partial correlations and the R squared in theta."""
        m, p = len(self.j), len(self.diagonal)
        edges, variables = np.arange(m), m + np.arange(p)
        rows = np.r_[edges, edges, edges, variables]
        columns = np.r_[edges, m + self.j, m + self.k, variables]
        slopes = np.r_[
            -self.units,
            -self.partial_corr / self.diagonal[self.j],
            -self.partial_corr / self.diagonal[self.k],
            2 * self.adjustment / self.diagonal**2,
        ]
        return csr_array((slopes, (rows, columns)), (m + p, m + p))

    def _information(self) -> Array:
        """Return Sigma_ac Sigma_bd + Sigma_ad Sigma_bc, for the free entries ab and cd."""
        sigma = self.precision.inverse
        variables = np.arange(len(sigma))
        a, b = np.r_[self.j, variables], np.r_[self.k, variables]
        crossed = sigma[np.ix_(a, b)]
        information = sigma[np.ix_(a, a)] * sigma[np.ix_(b, b)] + crossed * crossed.T
        information[np.diag_indices(len(a))] *= 1 + _RIDGE
        return information


class Strengths:
    """The fits of all groups on a common graph.

    If the networks are known to `differ`, the pooled graph may lack edges of one group. Each
    group's own graph is then added, and its edges count with its own signs.

    Attributes
    ----------
    j, k : ndarray of int
        The ends of the common graph's edges.
    pooled : GraphFit
        On the pooled graph alone.
    fits : list of GraphFit
    """

    def __init__(self, groups: Sequence[Group], differ: bool) -> None:
        self.groups = groups
        pooled = _pooled_fit(groups)
        common_signs = _signs(pooled)
        own_signs = [np.zeros_like(common_signs)] * len(groups)
        if differ:
            is_tested = np.all([group.effective_n > 0 for group in groups], axis=0)
            own_signs = [_signs(_chosen(_own(g), g.effective_n * is_tested)) for g in groups]
        graph = np.any([common_signs, *own_signs], axis=0)
        self.j, self.k = j, k = np.nonzero(np.triu(graph, 1))

        self._in_pooled = common_signs[j, k] != 0
        ends = j[self._in_pooled], k[self._in_pooled]
        self.pooled = GraphFit(pooled, *ends, common_signs[ends])
        # An edge that a group lacks takes its sign from elsewhere, so that its noise cancels.
        borrowed = np.where(common_signs != 0, common_signs, np.sign(sum(own_signs)))
        self.fits = [
            GraphFit(
                fit_on_graph(_own(group), graph, _TOL),
                j,
                k,
                np.where(own != 0, own, borrowed)[j, k],
                group.size,
            )
            for group, own in zip(groups, own_signs)
        ]

    @property
    def n_parameters(self) -> int:
        """The number of edges and variables."""
        return len(self.j) + len(self.pooled.diagonal)

    def values(self, measure: Measure) -> Array:
        """Return a row for each group: the global value, and each variable's."""
        return np.array([fit.values(measure) for fit in self.fits])

    def pvalues(self, measures: Mapping[str, Measure]) -> dict[str, Array]:
        """Return for each measure the larger p-value of two tests.

        Wald's test compares the groups' values. It holds in large groups, even if their networks
        differ in other ways. The score test compares their correlations along the measure's
        gradient at the pooled fit. Being linear, it holds for equal networks in small groups too.
        """
        if len(self.j) == 0:  # the values are then the same in all groups
            return {name: np.ones(1 + len(self.pooled.diagonal)) for name in measures}
        terms = [group.on_correlations(self.j, self.k) for group in self.groups]
        return {
            name: np.maximum(self._by_wald(measure, terms), self._by_score(measure, terms))
            for name, measure in measures.items()
        }

    def _by_wald(self, measure: Measure, terms: list[Array]) -> Array:
        tick()
        on_values = [own @ fit.gradient(measure) for own, fit in zip(terms, self.fits)]
        return self._test(self.values(measure), on_values)

    def _by_score(self, measure: Measure, terms: list[Array]) -> Array:
        """Return 0 where the pooled graph has no edge that bears on the value."""
        tick()
        gradient = np.zeros((len(self.j), 1 + len(self.pooled.diagonal)))
        gradient[self._in_pooled] = self.pooled.gradient(measure)
        scores = np.array([group.unbiased(self.j, self.k) @ gradient for group in self.groups])
        pvalues = self._test(scores, self._no_less_than_pooled([own @ gradient for own in terms]))
        return np.where(gradient.any(axis=0), pvalues, 0.0)

    def _no_less_than_pooled(self, terms: list[Array]) -> list[Array]:
        """Scale up the terms of a group whose variance per row is below that of all groups.

        Scores are skewed, so a small group's own variance is low just when its score is far off.
        """
        sizes = np.array([group.size for group in self.groups])
        per_row = np.array([np.einsum("ij,ij->j", own, own) for own in terms]) * sizes[:, None]
        pooled = np.average(per_row, axis=0, weights=sizes)
        factors = np.sqrt(np.maximum(pooled / np.maximum(per_row, 1e-150), 1))
        return [own * factor for own, factor in zip(terms, factors)]

    def _test(self, estimates: Array, terms: list[Array]) -> Array:
        statistics = wald(estimates, covariance_across(self.groups, terms))
        return wald_pvalues(statistics, len(self.groups), min(g.df for g in self.groups))


def _pooled_fit(groups: Sequence[Group]) -> Precision:
    """Average the correlations by effective sample size, choose a graph for them, and fit it."""
    sizes = [group.size for group in groups]
    matrices = [group.correlations(group.estimate.pairwise) for group in groups]
    corr = repaired(np.average(matrices, axis=0, weights=sizes))[0]
    by_group = np.array([group.effective_n for group in groups])
    # Waves may repeat each other, so together they count for no more than the largest.
    total = by_group.sum(axis=0) if groups[0].subjects is None else by_group.max(axis=0)
    return _chosen(corr, total * by_group.all(axis=0))


def _chosen(corr: Array, effective_n: Array) -> Precision:
    """Return the unpenalized fit on the graph that `refine` would choose."""
    sizes = effective_n + max(effective_n.max(), 1.0) * np.eye(len(corr))
    graph, _, start = choose_graph(corr, sizes)
    return fit_on_graph(corr, graph, _TOL, start)


def _own(group: Group) -> Array:
    return group.correlations(group.estimate.covariance)


def _signs(precision: Precision) -> Array:
    """Return the signs of the partial correlations, which are 0 off the graph."""
    return -np.sign(precision.matrix)
