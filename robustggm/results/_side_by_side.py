"""Several fits of the same variables in one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from robustggm._options import check_count
from robustggm.estimators._fit import edge_matrix
from robustggm.report._contents import penalty_text
from robustggm.report._summary import Report, Table
from robustggm.report._tables import yes_or_no
from robustggm.results._analysis import analysis_of
from robustggm.results._graph import GraphResults


def summary_col(
    results: Sequence[GraphResults] | Mapping[Any, GraphResults],
    model_names: Sequence[Any] | None = None,
    *,
    max_rows: int = 15,
) -> Report:
    """Set several fits side by side, like statsmodels' function of this name.

    Parameters
    ----------
    results : list or dict of results
        Of the same variables. The keys of a dict head the columns.
    model_names : list, optional
        Other headings. By default a list is headed by the names of the models.
    max_rows : int
        The most edges to show: those that are strongest in any of the fits.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
    """
    fits = list(results.values() if isinstance(results, Mapping) else results)
    if not fits or not all(isinstance(res, GraphResults) for res in fits):
        raise ValueError("results must be a list or a dict of one or more fitted models.")
    if model_names is None:
        numbered = [f"({i}) {_name(res)}" for i, res in enumerate(fits, 1)]
        model_names = list(results) if isinstance(results, Mapping) else numbered
    if len(model_names) != len(fits):
        raise ValueError(f"model_names needs {len(fits)} names, one for each result.")
    names = fits[0].model.endog_names
    if any(res.model.endog_names != names for res in fits):
        raise ValueError("The results must have the same variables, in the same order.")

    first = analysis_of(fits[0]).fit.network.edges
    facts = {
        "Lambda": lambda res: penalty_text(res.lam),
        "Rows": lambda res: res.nobs,
        "Rows counted": lambda res: res.h,
        "Edges": lambda res: res.n_edges,
        "Shared with the first": lambda res: len(
            np.intersect1d(analysis_of(res).fit.network.edges, first)
        ),
        "Converged": lambda res: yes_or_no(res.converged),
    }
    headers = [str(name) for name in model_names]
    align = "r" * len(fits)
    rows = [[name, *map(fact, fits)] for name, fact in facts.items()]
    tables = [Table("Fits", ["", *headers], rows, "l" + align)]
    if rows := _edge_rows(fits, check_count("max_rows", max_rows)):
        title = "Partial correlations of the strongest edges"
        tables.append(Table(title, ["var1", "var2", *headers], rows, "ll" + align))
    note = "A blank is no edge. Equal penalties need not give equally sparse graphs."
    return Report(tables, [note])


def _name(res: GraphResults) -> str:
    estimator = analysis_of(res).estimator
    name = "Reweighted" if estimator.name == "reweighted" else type(res.model).__name__
    return (
        name + {"lasso": "", "concave": ", refined", "given": ", given graph"}[estimator.structure]
    )


def _edge_rows(fits: list[GraphResults], count: int) -> list[list[Any]]:
    names = fits[0].model.endog_names
    edges, values = edge_matrix([analysis_of(res).fit for res in fits])
    order = np.argsort(-np.abs(values).max(axis=0), kind="stable")[:count]
    return [
        [
            *(names[end] for end in divmod(edges[i], len(names))),
            *(f"{value:.3f}" if value else "" for value in values[:, i]),
        ]
        for i in order
    ]
